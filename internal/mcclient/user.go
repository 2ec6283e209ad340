package mcclient

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// Registration says who registers where, and over which paths.
type Registration struct {
	Key          UserKey
	User         schemas.MCUser
	Home, Domain schemas.DomainAccess
	// HomePath reaches the home identity server.
	Path, HomePath ippath.Path
	// Aliases are activated after authorisation. The first must succeed; it is the caller's alias in sessions.
	Aliases []schemas.SIPURI
	Expires time.Duration
}

func (r *Registration) abroad() bool { return r.Domain.PLMN != r.Home.PLMN }

// user is one registration on one connection.
type user struct {
	Registration
	identity schemas.SIPURI
	// primary is the identity at home. It differs from identity after a migration.
	primary  schemas.SIPURI
	clientID string
	conn     *sipnet.Conn
	ready    atomic.Bool
	notices  chan *mcdata.Presence

	mu               sync.Mutex
	registering      sipnet.Dialog
	subscriptionID   string
	etag             string
	resourcePriority string
}

// Register is MC User registration (TS 103 765-2 6.1) at home, and migration (6.4.1) abroad.
// If the user is registered already, the old connection serves until the new one has taken over.
func (c *Client) Register(ctx context.Context, r Registration) error {
	defer c.takeTurn(r.Key)()
	u, t, err := c.connect(ctx, r)
	if err != nil {
		return err
	}
	granted, err := u.register(ctx, r.Expires)
	if err != nil {
		u.conn.Close()
		return err
	}
	c.install(u)
	if err := u.enterService(ctx, t.serving.Access); err != nil {
		c.Drop(r.Key)
		return err
	}
	u.ready.Store(true)
	go c.maintain(u, granted)
	go c.keepAuthorised(u, t)
	return nil
}

func (c *Client) connect(ctx context.Context, r Registration) (*user, tokens, error) {
	t, err := r.logIn(ctx, tokens{})
	if err != nil {
		return nil, t, err
	}
	primary, token := t.primary, t.serving
	u := &user{
		Registration: r, identity: token.MCDataID, primary: primary.MCDataID,
		clientID:    uuid.NewSHA1(uuid.NameSpaceURL, []byte(primary.MCDataID)).URN(),
		registering: sipnet.NewDialog(string(token.MCDataID), string(token.MCDataID), "sip:"+string(r.Domain.Realm)),
		notices:     make(chan *mcdata.Presence, 8),
	}
	credentials, visited := r.User.VisitedSIP[r.Domain.PLMN]
	if !visited {
		credentials = r.User.SIP
	}
	u.conn, err = sipnet.Dial(ctx, r.Path.Dial, r.Domain.SIP, r.Domain.CA, sipnet.Options{
		Malformed: &c.malformed,
		Handle:    func(request *sipnet.Request) { c.handle(u, request) },
		Credentials: func() (string, string, error) {
			password, err := secret.Read(credentials.Password)
			return credentials.Username, password, err
		},
	})
	if err != nil {
		return nil, t, err
	}
	go func() {
		select {
		case <-c.ctx.Done():
			u.conn.Close()
		case <-u.conn.Done():
		}
	}()
	return u, t, nil
}

// install makes u the one that sends the user's requests, which the registrar now expects.
func (c *Client) install(u *user) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.users[u.Key]; old != nil {
		// Transactions in progress finish on the old connection.
		time.AfterFunc(sipnet.TransactionTimeout, old.conn.Close)
	}
	c.users[u.Key] = u
}

func (u *user) contact(tags string) sip.Header {
	return u.conn.Contact(mcdata.UserPart(u.identity), tags)
}

// register returns the lifetime that the registrar granted.
func (u *user) register(ctx context.Context, expires time.Duration) (time.Duration, error) {
	u.mu.Lock()
	request := u.registering.Next(sip.REGISTER, u.contact(mcdata.RegisterTags), sipnet.Header("Expires", mcdata.Seconds(expires)))
	u.mu.Unlock()
	response, err := u.conn.Expect(ctx, request)
	u.mu.Lock()
	u.registering.Sent(request)
	u.mu.Unlock()
	if err != nil {
		return 0, err
	}
	granted := sipnet.Value(response, "Expires")
	for _, header := range response.GetHeaders("Contact") {
		if contact, ok := header.(*sip.ContactHeader); ok && contact.Address.Port == int(u.conn.Local().Port()) {
			granted = contact.Params.GetOr("expires", granted)
		}
	}
	if lifetime, ok := mcdata.ParseSeconds(granted); ok && lifetime > 0 {
		return lifetime, nil
	}
	return expires, nil
}

// maintain refreshes a registration until it is replaced, dropped or lost.
func (c *Client) maintain(u *user, granted time.Duration) {
	var err error
	for err == nil {
		select {
		case <-u.conn.Done():
			err = sipnet.ErrClosed
		case <-time.After(granted / 2):
			err = c.refresh(u, &granted)
		}
	}
	c.mu.Lock()
	current := c.users[u.Key] == u
	if current {
		delete(c.users, u.Key)
	}
	c.mu.Unlock()
	if current && c.ctx.Err() == nil {
		u.conn.Close()
		c.handler.Lost(u.Key, err)
	}
}

func (c *Client) refresh(u *user, granted *time.Duration) (err error) {
	// A refresh that crossed a new registration would point the registrar at the old connection.
	defer c.takeTurn(u.Key)()
	if c.user(u.Key) != u {
		return sipnet.ErrClosed
	}
	ctx, cancel := context.WithTimeout(c.ctx, requestTimeout)
	defer cancel()
	*granted, err = u.register(ctx, u.Expires)
	return err
}

// Drop forgets a user without telling the domain. Its dialogs stay.
func (c *Client) Drop(key UserKey) {
	if u := c.remove(key); u != nil {
		u.conn.Close()
	}
}

func (c *Client) remove(key UserKey) *user {
	c.mu.Lock()
	defer c.mu.Unlock()
	u := c.users[key]
	delete(c.users, key)
	return u
}

// Deregister is TS 103 765-2 6.3: deauthorisation if abroad, then SIP deregistration. The user is gone even if it fails.
func (c *Client) Deregister(ctx context.Context, r Registration) error {
	defer c.takeTurn(r.Key)()
	u := c.remove(r.Key)
	if u == nil || u.conn.Closed() {
		// The domain may still hold a registration from before a crash.
		var err error
		if u, _, err = c.connect(ctx, r); err != nil {
			return err
		}
	}
	defer u.conn.Close()
	if r.abroad() {
		if err := u.logOff(ctx); err != nil {
			return fmt.Errorf("deauthorisation: %w", err)
		}
	}
	_, err := u.register(ctx, 0)
	return err
}
