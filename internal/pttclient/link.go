package pttclient

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/idclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// registrationTime is short because a train that vanishes counts as a participant until its registration ends.
const registrationTime = 2 * time.Minute

// link is one registration on one connection.
type link struct {
	conn   *sipnet.Conn
	domain schemas.DomainAccess
	// primary is the identity at home. It differs from user after a migration.
	user, primary schemas.SIPURI
	clientID      string
	// publishing lets one change of aliases be under way at a time.
	publishing sync.Mutex

	// Only Run's goroutine uses these.
	registering sipnet.Dialog
	granted     time.Duration
	etag        string

	// Client.mu guards the rest. subscriptions take NOTIFY bodies, by Call-ID.
	ready         bool
	subscriptions map[string]func(mcptt.Body)
	legs          map[*leg]bool
	// published is the id of the last change of aliases whose outcome has come.
	published string
}

func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := c.config.Dial(ctx, network, address)
	if err == nil {
		mcptt.Mark(conn, schemas.SignallingFiveQI)
	}
	return conn, err
}

func (c *Client) identityServer(plmn fffis.PLMN) (schemas.DomainAccess, idclient.Server, error) {
	domains := c.config.Profile.Domains
	i := slices.IndexFunc(domains, func(d schemas.DomainAccess) bool { return d.PLMN == plmn })
	if i < 0 {
		return schemas.DomainAccess{}, idclient.Server{}, fmt.Errorf("the profile has no domain %s", plmn)
	}
	trust, err := pki.Trusting(domains[i].CA)
	web := &http.Client{Transport: &http.Transport{DialContext: c.dial, TLSClientConfig: trust}}
	return domains[i], idclient.Server{Issuer: domains[i].IdentityServer, ClientID: domains[i].ClientID, HTTP: web}, err
}

// connect logs in at home, gets a partner's token if the domain is one (TS 103 765-2 6.4.1), and opens the SIP connection.
func (c *Client) connect(ctx context.Context, plmn fffis.PLMN) (_ *link, accessToken string, _ error) {
	profile := c.config.Profile
	_, home, homeErr := c.identityServer(profile.HomeDomain)
	domain, serving, err := c.identityServer(plmn)
	if err := errors.Join(homeErr, err); err != nil {
		return nil, "", err
	}
	defer home.HTTP.CloseIdleConnections()
	defer serving.HTTP.CloseIdleConnections()
	primary, err := home.Login(ctx, profile.MCUser.Credentials, profile.MCUser.Scope)
	token := primary
	if err == nil && plmn != profile.HomeDomain {
		token, err = idclient.Migrate(ctx, home, serving, primary, profile.MCUser.Scope)
	}
	if err != nil {
		return nil, "", err
	}
	l := &link{
		domain: domain, user: token.MCDataID, primary: primary.MCDataID, clientID: uuid.NewSHA1(uuid.NameSpaceURL, []byte(primary.MCDataID)).URN(),
		registering:   sipnet.NewDialog(string(token.MCDataID), string(token.MCDataID), "sip:"+string(domain.Realm)),
		subscriptions: map[string]func(mcptt.Body){}, legs: map[*leg]bool{},
	}
	credentials, visited := profile.MCUser.VisitedSIP[plmn]
	if !visited {
		credentials = profile.MCUser.SIP
	}
	l.conn, err = sipnet.Dial(ctx, c.dial, domain.SIP, domain.CA, sipnet.Options{
		Handle: func(r *sipnet.Request) { c.handle(l, r) },
		Credentials: func() (string, string, error) {
			password, err := secret.Read(credentials.Password)
			return credentials.Username, password, err
		},
	})
	return l, token.Access, err
}

func (l *link) contact() sip.Header { return l.conn.Contact(mcdata.UserPart(l.user), mcptt.Tags) }

// expect makes a request with a time limit of its own. A refusal is an error.
func (l *link) expect(ctx context.Context, request *sip.Request) (*sip.Response, error) {
	limit := requestTimeout
	if request.IsInvite() {
		limit = sipnet.TransactionTimeout
	}
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	response, err := l.conn.Expect(limited, request)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil && !request.IsInvite() {
		// The domain answers these at once, so the path is dead. TCP would take minutes to say so.
		l.conn.Close()
	}
	return response, mcptt.Explain(response, err)
}

// request is one to the participating function, outside any dialog.
func (l *link) request(method sip.RequestMethod, body mcptt.Body, headers ...sip.Header) *sip.Request {
	dialog := sipnet.NewDialog(string(l.user), string(l.domain.PSI), string(l.domain.PSI))
	if headers = append(headers, sipnet.Header("P-Preferred-Service", mcptt.Service)); method != sip.MESSAGE {
		headers = append(headers, l.contact())
	}
	if method == sip.MESSAGE || method == sip.INVITE {
		headers = append(headers, mcptt.Accept()...)
	}
	return mcptt.With(dialog.Next(method, headers...), body)
}

func event(name, expires string) []sip.Header {
	return []sip.Header{sipnet.Header("Event", name), sipnet.Header("Expires", expires)}
}

func (l *link) register(ctx context.Context, lifetime time.Duration) error {
	request := l.registering.Next(sip.REGISTER, l.contact(), sipnet.Header("Expires", mcdata.Seconds(lifetime)))
	response, err := l.expect(ctx, request)
	if l.registering.Sent(request); err != nil {
		return err
	}
	if l.granted, _ = mcdata.ParseSeconds(sipnet.Value(response, "Expires")); l.granted == 0 {
		l.granted = lifetime
	}
	return nil
}

// authorise is TS 24.379 7.2.2 and, with the primary identity, 7A.2.
func (l *link) authorise(ctx context.Context, token string) error {
	info := &mcptt.Info{AccessToken: mcptt.Text(token), ClientID: mcptt.Text(l.clientID)}
	if l.primary != l.user {
		info.Ext.PrimaryID = mcptt.URI(l.primary)
	}
	response, err := l.expect(ctx, l.request(sip.PUBLISH, mcptt.Body{Info: info, Settings: mcptt.NewSettings(l.clientID)}, event(mcdata.SettingsEvent, mcdata.Forever)...))
	if err == nil {
		l.etag = sipnet.Value(response, "SIP-ETag")
	}
	return err
}

// maintain refreshes the registration until that fails or ctx ends.
func (l *link) maintain(ctx context.Context) error {
	for {
		// The wall clock also counts the time for which the host sleeps.
		expiry := time.Now().Round(0).Add(l.granted)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-l.conn.Done():
			return sipnet.ErrClosed
		case <-time.After(l.granted / 2):
		}
		if time.Now().After(expiry) {
			return errors.New("the registration has expired")
		}
		if err := l.register(ctx, registrationTime); err != nil {
			return err
		}
	}
}

// part logs off, and closes the connection. A client that may come back must not deregister: if that
// arrived late it would end the next registration, whereas a late log-off has a stale tag.
func (l *link) part(deregister bool) {
	defer l.conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), partingTime)
	defer cancel()
	// Whatever fails here ends with the registration.
	if deregister {
		_ = l.register(ctx, 0)
	} else if l.etag != "" {
		_, _ = l.expect(ctx, l.request(sip.PUBLISH, mcptt.Body{}, append(event(mcdata.SettingsEvent, "0"), sipnet.Header("SIP-If-Match", l.etag))...))
	}
}

// subscribe has take called, with the lock held, for each NOTIFY. It returns a function that ends that.
func (c *Client) subscribe(ctx context.Context, l *link, request *sip.Request, take func(mcptt.Body)) (forgetLocked func(), err error) {
	id := request.CallID().Value()
	forgetLocked = func() { delete(l.subscriptions, id) }
	c.mu.Lock()
	l.subscriptions[id] = take
	c.mu.Unlock()
	if _, err = l.expect(ctx, request); err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		forgetLocked()
	}
	return forgetLocked, err
}

// awaitOnLocked is awaitLocked for what the domain should send at once on a link.
func (c *Client) awaitOnLocked(ctx context.Context, l *link, what string, holds func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if err := c.awaitLocked(ctx, func() bool { return holds() || c.link != l }); err != nil {
		return fmt.Errorf("%s did not come: %w", what, err)
	}
	if !holds() {
		return ErrNoService
	}
	return nil
}
