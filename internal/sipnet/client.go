package sipnet

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

const (
	// TransactionTimeout is SIP's timer B and F.
	TransactionTimeout = 32 * time.Second
	// A proxy and a registrar may each challenge, and one nonce may be stale.
	maxChallenges = 3
)

// Credentials return the user name and password for Digest, when a challenge asks for them.
type Credentials func() (username, password string, err error)

// Refusal is a final response other than a success.
type Refusal struct {
	Method  sip.RequestMethod
	Status  int
	Warning string
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("%s was answered with %d %s", r.Method, r.Status, Phrase(r.Status))
	if r.Warning != "" {
		text += ": " + r.Warning
	}
	return text
}

// RefusalOf describes a final response.
func RefusalOf(response *sip.Response) *Refusal {
	const longest = 256
	warning := WarningText(response)
	warning = strings.ToValidUTF8(warning[:min(len(warning), longest)], "")
	return &Refusal{Method: response.CSeq().MethodName, Status: response.StatusCode, Warning: warning}
}

// Expect is Do with a *Refusal for anything but a success.
func (c *Conn) Expect(ctx context.Context, request *sip.Request) (*sip.Response, error) {
	response, err := c.Do(ctx, request)
	if err == nil && !response.IsSuccess() {
		return response, RefusalOf(response)
	}
	return response, err
}

// Do sends a request, answers challenges, and returns the final response. It acknowledges a 2xx to an
// INVITE. If ctx ends first, the INVITE is cancelled and a late 2xx is ended with BYE. Each challenge
// raises the request's CSeq.
func (c *Conn) Do(ctx context.Context, request *sip.Request) (*sip.Response, error) {
	for challenges := 0; ; challenges++ {
		response, err := c.transact(ctx, c.stamp(request.Clone()))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", request.Method, err)
		}
		challenged := response.StatusCode == sip.StatusUnauthorized || response.StatusCode == sip.StatusProxyAuthRequired
		if !challenged || c.options.Credentials == nil || challenges == maxChallenges {
			return response, nil
		}
		if err := c.authorise(request, response); err != nil {
			return nil, fmt.Errorf("%s: %w", request.Method, err)
		}
		request.CSeq().SeqNo++
	}
}

func (c *Conn) stamp(request *sip.Request) *sip.Request {
	if request.Via() == nil {
		local := c.Local()
		via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: c.transport, Host: local.Addr().String(), Port: int(local.Port())}
		via.Params.Add("branch", sip.GenerateBranchN(16))
		request.PrependHeader(via)
	}
	request.SetTransport(c.transport)
	request.SetDestination(c.stream.RemoteAddr().String())
	return request
}

func (c *Conn) transact(ctx context.Context, request *sip.Request) (*sip.Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	tx, err := c.transactions.Request(ctx, request)
	if err != nil {
		return nil, ErrClosed
	}
	for proceeding := false; ; {
		select {
		case response := <-tx.Responses():
			if response.IsProvisional() {
				proceeding = true
				continue
			}
			return response, c.finish(tx, request, response)
		case <-tx.Done():
			if c.Closed() {
				return nil, ErrClosed
			}
			return nil, context.DeadlineExceeded
		case <-c.Done():
			tx.Terminate()
			return nil, ErrClosed
		case <-ctx.Done():
			if request.IsInvite() {
				go c.abandon(tx, request, proceeding)
			} else {
				tx.Terminate()
			}
			return nil, ctx.Err()
		}
	}
}

func (c *Conn) finish(tx *sip.ClientTx, request *sip.Request, response *sip.Response) error {
	tx.Terminate()
	if !complete(response) {
		c.countMalformed()
		return fmt.Errorf("the response %d lacks From, To or Call-ID", response.StatusCode)
	}
	if !request.IsInvite() || !response.IsSuccess() {
		return nil
	}
	dialog := CallerDialog(request, response)
	return c.layer.WriteMsg(c.stamp(dialog.request(sip.ACK)))
}

// abandon ends an INVITE that nobody waits for. CANCEL may only follow a provisional response (RFC 3261 9.1).
func (c *Conn) abandon(tx *sip.ClientTx, invite *sip.Request, proceeding bool) {
	defer tx.Terminate()
	ctx, cancel := context.WithTimeout(c.ctx, TransactionTimeout)
	defer cancel()
	for cancelled := false; ; {
		if proceeding && !cancelled {
			cancelled = true
			go func() { _, _ = c.transact(ctx, c.stamp(cancelOf(invite))) }()
		}
		select {
		case response := <-tx.Responses():
			if proceeding = true; response.IsProvisional() {
				continue
			}
			if c.finish(tx, invite, response) == nil && response.IsSuccess() && !invite.To().Params.Has("tag") {
				dialog := CallerDialog(invite, response)
				_, _ = c.Do(ctx, dialog.Next(sip.BYE))
			}
			return
		case <-tx.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

func cancelOf(invite *sip.Request) *sip.Request {
	cancel := sip.NewRequest(sip.CANCEL, invite.Recipient)
	for _, name := range []string{"Via", "Route", "From", "To", "Call-ID", "Max-Forwards"} {
		sip.CopyHeaders(name, invite, cancel)
	}
	cancel.AppendHeader(&sip.CSeqHeader{SeqNo: invite.CSeq().SeqNo, MethodName: sip.CANCEL})
	cancel.SetBody(nil)
	return cancel
}

// authorise answers the first challenge that it can: RFC 8760 has the server list its preference first.
func (c *Conn) authorise(request *sip.Request, response *sip.Response) error {
	question, answer := "WWW-Authenticate", "Authorization"
	if response.StatusCode == sip.StatusProxyAuthRequired {
		question, answer = "Proxy-Authenticate", "Proxy-Authorization"
	}
	username, password, err := c.options.Credentials()
	if err != nil {
		return err
	}
	for _, header := range response.GetHeaders(question) {
		challenge, err := digest.ParseChallenge(header.Value())
		if err != nil {
			continue
		}
		challenge.Algorithm = strings.ToUpper(challenge.Algorithm)
		for i, qop := range challenge.QOP {
			challenge.QOP[i] = strings.TrimSpace(qop)
		}
		credentials, err := digest.Digest(challenge, digest.Options{
			Method: string(request.Method), URI: request.Recipient.String(), Username: username, Password: password,
		})
		if err == nil {
			request.RemoveHeader(answer)
			request.AppendHeader(Header(answer, credentials.String()))
			return nil
		}
	}
	return fmt.Errorf("the %d response has no Digest challenge that this client supports", response.StatusCode)
}
