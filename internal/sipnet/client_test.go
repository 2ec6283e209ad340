package sipnet

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
	"github.com/stretchr/testify/require"
)

// peer is the far end of a connection, played line by line.
type peer struct {
	net.Conn
	t      *testing.T
	reader *textproto.Reader
}

func pair(t *testing.T, options Options) (*Conn, peer) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	far, err := listener.Accept()
	require.NoError(t, err)
	require.NoError(t, far.SetDeadline(time.Now().Add(time.Minute)))
	conn := New(near, options)
	t.Cleanup(func() {
		conn.Close()
		_ = far.Close()
	})
	return conn, peer{far, t, textproto.NewReader(bufio.NewReader(far))}
}

func (p peer) take(start string) textproto.MIMEHeader {
	p.t.Helper()
	line, err := p.reader.ReadLine()
	require.NoError(p.t, err)
	require.True(p.t, strings.HasPrefix(line, start), "got %q in place of %s", line, start)
	header, err := p.reader.ReadMIMEHeader()
	require.NoError(p.t, err)
	return header
}

func (p peer) say(lines ...string) {
	_, err := io.WriteString(p, strings.Join(lines, "\r\n")+"\r\nContent-Length: 0\r\n\r\n")
	require.NoError(p.t, err)
}

func (p peer) answer(request textproto.MIMEHeader, status int, more ...string) {
	to, _, _ := strings.Cut(request.Get("To"), ";tag=")
	lines := []string{fmt.Sprintf("SIP/2.0 %d Phrase", status), "To: " + to + ";tag=far"}
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		lines = append(lines, name+": "+request.Get(name))
	}
	p.say(append(lines, more...)...)
}

func do(ctx context.Context, conn *Conn, method sip.RequestMethod) <-chan error {
	dialog, outcome := NewDialog("sip:a@a.example", "sip:b@a.example", "sip:b@a.example"), make(chan error, 1)
	go func() {
		_, err := conn.Expect(ctx, dialog.Next(method))
		outcome <- err
	}()
	return outcome
}

func TestVariedChallengesAreAnswered(t *testing.T) {
	for _, c := range []struct {
		status     int
		challenges []string
		answer     string
	}{
		{401, []string{`WWW-Authenticate: Digest realm="r", nonce="n"`}, "Authorization"},
		{401, []string{`WWW-Authenticate: Digest realm="r", nonce="n", algorithm=md5, qop="auth-int, auth"`}, "Authorization"},
		{401, []string{`WWW-Authenticate: Digest realm="r", nonce="x", algorithm=AKAv1-MD5`, `WWW-Authenticate: Digest realm="r", nonce="n", algorithm=SHA-256, qop="auth"`}, "Authorization"},
		{407, []string{`Proxy-Authenticate: Digest realm="r", nonce="n", qop="auth"`}, "Proxy-Authorization"},
	} {
		conn, far := pair(t, Options{Credentials: func() (string, string, error) { return "a", "secret", nil }})
		outcome := do(t.Context(), conn, sip.BYE)
		far.answer(far.take("BYE"), c.status, c.challenges...)
		second := far.take("BYE")
		require.Equal(t, "2 BYE", second.Get("CSeq"))
		got, err := digest.ParseCredentials(second.Get(c.answer))
		require.NoError(t, err)
		challenge := &digest.Challenge{Realm: "r", Nonce: "n", Algorithm: got.Algorithm, QOP: strings.Fields(got.QOP)}
		want, err := digest.Digest(challenge, digest.Options{Method: "BYE", URI: "sip:b@a.example", Username: "a", Password: "secret", Cnonce: got.Cnonce, Count: got.Nc})
		require.NoError(t, err)
		require.Equal(t, want.Response, got.Response)
		far.answer(second, 200)
		require.NoError(t, <-outcome)
	}
}

func TestA200ThatCrossesTheCancelIsEnded(t *testing.T) {
	conn, far := pair(t, Options{})
	ctx, cancel := context.WithCancel(t.Context())
	outcome := do(ctx, conn, sip.INVITE)
	invite := far.take("INVITE")
	cancel()
	require.ErrorIs(t, <-outcome, context.Canceled)

	far.answer(invite, 100)
	far.answer(far.take("CANCEL"), 481)
	far.answer(invite, 200, "Contact: <sip:b@127.0.0.1>")
	far.take("ACK sip:b@127.0.0.1")
	require.Contains(t, far.take("BYE").Get("To"), "tag=far")
}

func TestARequestEndsWithItsConnection(t *testing.T) {
	conn, far := pair(t, Options{})
	outcome := do(t.Context(), conn, sip.INVITE)
	far.take("INVITE")
	require.NoError(t, far.Close())
	require.ErrorIs(t, <-outcome, ErrClosed)
}

func TestAnIncompleteRequestIsRefusedAndCounted(t *testing.T) {
	var malformed atomic.Uint64
	_, far := pair(t, Options{Malformed: &malformed, Handle: func(r *Request) { r.Reply(sip.StatusOK) }})
	options := func(branch, cseq string) {
		far.say("OPTIONS sip:a@a.example SIP/2.0", "Via: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK"+branch, "From: <sip:b@a.example>;tag=1", "To: <sip:a@a.example>", "Call-ID: c", "CSeq: "+cseq)
	}
	options("1", "1 BYE")
	far.take("SIP/2.0 400")
	options("2", "2 OPTIONS")
	far.take("SIP/2.0 200")
	require.EqualValues(t, 1, malformed.Load())
}

func TestTextStaysInsideItsHeader(t *testing.T) {
	response := sip.NewResponse(403, "Forbidden")
	response.AppendHeader(Warning("a.example", "say \"no\"\r\nVia: x\\"))
	require.NotContains(t, response.String(), "\nVia")
	require.Equal(t, "say \"no\"  Via: x\\", WarningText(response))
}

func TestOnlyAStreamThatCannotBeParsedCountsAsMalformed(t *testing.T) {
	for text, want := range map[string]uint64{"": 0, "\r\n": 0, "\x00\xff not SIP\r\n\r\n": 1} {
		var malformed atomic.Uint64
		conn, far := pair(t, Options{Malformed: &malformed})
		_, err := io.WriteString(far, text)
		require.NoError(t, err)
		require.NoError(t, far.Close())
		<-conn.Done()
		require.Equal(t, want, malformed.Load(), "%q", text)
	}
}
