package pttclient

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// This file keeps the client in service in the domain that it should be in.

const (
	// requestTimeout bounds each request but an INVITE, and entryTime a whole attempt to get into service.
	requestTimeout, entryTime = 10 * time.Second, 30 * time.Second
	partingTime               = 2 * time.Second
	// The pause between attempts doubles from the first to the longest.
	firstPause, longestPause = 250 * time.Millisecond, 4 * time.Second
)

var (
	errMoved     = errors.New("the train has entered another domain")
	errNoNetwork = errors.New("there is no transport domain")
)

// Serve names the domain to be in. Another than the home domain is entered by migration. With none, the client waits.
func (c *Client) Serve(domain fffis.PLMN) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.domain = domain
	c.wakeLocked()
}

// Run keeps the client in service until ctx ends, and then deregisters it.
func (c *Client) Run(ctx context.Context) {
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, longestPause) {
		c.mu.Lock()
		_ = c.awaitLocked(ctx, func() bool { return c.domain != "" })
		domain := c.domain
		c.mu.Unlock()
		stay, leave := context.WithCancelCause(ctx)
		go c.watchDomain(stay, domain, leave)
		if served := c.stayIn(stay, domain); served || stay.Err() != nil {
			pause = firstPause
		}
		select {
		case <-stay.Done():
		// The clients of a domain that has restarted should not all come back at once.
		case <-time.After(pause/2 + rand.N(pause/2)):
		}
		leave(nil)
	}
}

func (c *Client) watchDomain(ctx context.Context, domain fffis.PLMN, leave context.CancelCauseFunc) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.awaitLocked(ctx, func() bool { return c.domain != domain }) != nil {
		return
	}
	if c.domain == "" {
		leave(errNoNetwork)
	}
	leave(errMoved)
}

// stayIn returns when the service has ended, and reports whether there was any.
func (c *Client) stayIn(ctx context.Context, domain fffis.PLMN) (served bool) {
	l, err := c.enter(ctx, domain)
	if served = err == nil; served {
		err = l.maintain(ctx)
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	c.mu.Lock()
	c.link, c.aliases = nil, nil
	// The domain alerts and invites a client that comes back to whatever still goes on.
	calls := c.calls
	c.calls, c.active = nil, nil
	for _, k := range calls {
		c.endLocked(k)
	}
	if !errors.Is(err, context.Canceled) && (served || fmt.Sprint(err) != fmt.Sprint(c.fault)) {
		c.emitLocked(Event{Kind: NoService, Reason: err.Error()})
	}
	c.fault = err
	c.wakeLocked()
	c.mu.Unlock()
	switch {
	case l == nil:
	case errors.Is(err, errMoved):
		// The old path may be gone, and the new domain must not wait for that to show.
		go l.part(false)
	case ctx.Err() != nil && !errors.Is(err, errNoNetwork):
		l.part(true)
	default:
		l.conn.Close()
	}
	return served
}

// enter is FIS 2.2.2: login, SIP registration, service authorisation and the aliases. It returns its link even with an error.
func (c *Client) enter(ctx context.Context, domain fffis.PLMN) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, entryTime)
	defer cancel()
	l, token, err := c.connect(ctx, domain)
	if err != nil {
		return nil, err
	}
	// An alert may come as soon as the user is authorised.
	c.mu.Lock()
	c.link = l
	c.mu.Unlock()
	if err := l.register(ctx, registrationTime); err != nil {
		return l, err
	}
	if err := l.authorise(ctx, token); err != nil {
		return l, fmt.Errorf("service authorisation: %w", err)
	}
	if err := c.followAliases(ctx, l); err != nil {
		return l, fmt.Errorf("functional aliases: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	l.ready, c.fault = true, nil
	c.emitLocked(Event{Kind: InService, Domain: domain, User: l.user, Aliases: c.aliases})
	go c.reportLocations(l)
	return l, nil
}

// handle answers the domain's requests.
func (c *Client) handle(l *link, r *sipnet.Request) {
	body, err := mcptt.BodyOf(r.Request)
	if err != nil {
		r.Malformed(err.Error())
		return
	}
	c.mu.Lock()
	response := r.Response(sip.StatusOK)
	switch {
	case c.link != l:
		response = r.Response(sip.StatusTemporarilyUnavailable)
	case r.Method == sip.NOTIFY && l.subscriptions[r.CallID().Value()] != nil:
		l.subscriptions[r.CallID().Value()](body)
		if strings.HasPrefix(sipnet.Value(r.Request, "Subscription-State"), "terminated") {
			delete(l.subscriptions, r.CallID().Value())
		}
	case r.InDialog() || r.Method == sip.NOTIFY:
		response = c.inDialogLocked(l, r)
	case r.Method == sip.MESSAGE && body.Params().Ext.Alert != nil:
		c.takeAlertLocked(l, body.Params())
	case r.Method == sip.MESSAGE && body.Location != nil:
		c.takeLocationInfoLocked(l, body.Location)
	case r.Method == sip.INVITE:
		c.mu.Unlock()
		c.answer(l, r, body)
		return
	case r.Method != sip.OPTIONS && r.Method != sip.MESSAGE:
		response = r.Response(sip.StatusMethodNotAllowed)
	}
	c.mu.Unlock()
	// A domain that misses it has lost the connection.
	_ = r.Respond(response)
}
