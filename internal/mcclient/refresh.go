package mcclient

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// refreshRetry spaces the refreshes that follow a failed one, until the session expires.
const refreshRetry = 10 * time.Second

// ErrDialogGone means that the session has ended at one of its ends.
var ErrDialogGone = errors.New("the session no longer exists")

func (k *call) stopTimers() {
	for _, timer := range []*time.Timer{k.refresh, k.expiry} {
		if timer != nil {
			timer.Stop()
		}
	}
}

// restartTimersLocked runs the session timer of RFC 4028. It returns false for a call that was dropped.
func (c *Client) restartTimersLocked(k *call) bool {
	k.stopTimers()
	if c.calls[k.dialog.key()] != k {
		return false
	}
	if k.dialog.Interval == 0 {
		return true
	}
	k.expiry = time.AfterFunc(k.dialog.Interval, func() {
		if dialog, established := c.forget(k); established {
			c.bye(c.ctx, dialog, mcdata.BearerLost)
			c.handler.Ended(k.session, dialog.CallID)
		}
	})
	if k.dialog.Refreshes {
		k.refresh = time.AfterFunc(k.dialog.Interval/2, func() { c.keepAlive(k) })
	}
	return true
}

func (c *Client) keepAlive(k *call) {
	_, err := c.reinvite(c.ctx, k, netip.AddrPort{})
	if errors.Is(err, ErrDialogGone) {
		c.ended(k)
	} else if err != nil && c.ctx.Err() == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		k.refresh.Reset(refreshRetry)
	}
}

// Reinvite tells the peer where this end's media now is, and that the user has a new connection.
func (c *Client) Reinvite(ctx context.Context, session fffis.SessionID, callID string, local netip.AddrPort) (Dialog, error) {
	k, _ := c.callOf(session, callID)
	if k == nil {
		return Dialog{}, ErrDialogGone
	}
	return c.reinvite(ctx, k, local)
}

// reinvite with no address is a refresh. New media of the peer then goes to the handler, not to the caller.
func (c *Client) reinvite(ctx context.Context, k *call, local netip.AddrPort) (Dialog, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	u, request, err := c.nextInvite(k, local)
	if err != nil {
		return Dialog{}, err
	}
	response, err := u.conn.Expect(ctx, request)
	c.mu.Lock()
	k.dialog.Sent(request)
	c.mu.Unlock()
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok && refusal.Status == sip.StatusCallTransactionDoesNotExists {
		return Dialog{}, ErrDialogGone
	}
	if err != nil {
		return Dialog{}, err
	}
	answer, _ := mcdata.BodyOf(response)
	c.mu.Lock()
	k.dialog.Retarget(response.Contact())
	k.dialog.setTimer(response, mcdata.UAC)
	c.restartTimersLocked(k)
	if local.IsValid() && k.dialog.Supersedes(answer.Media) {
		k.dialog.Remote = *answer.Media
	}
	c.mu.Unlock()
	return c.follow(ctx, k, answer.Media)
}

func (c *Client) nextInvite(k *call, local netip.AddrPort) (*user, *sip.Request, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := &k.dialog
	u := c.users[d.User]
	switch {
	case c.calls[d.key()] != k:
		return nil, nil, ErrDialogGone
	case u == nil:
		return nil, nil, ErrNotRegistered
	}
	request := d.Next(sip.INVITE, u.contact(mcdata.IPconTags), supportsTimer)
	if d.Interval != 0 {
		request.AppendHeader(mcdata.SessionExpires(d.Interval, mcdata.UAC))
	}
	if local.IsValid() && local != d.Local.Address {
		// The CSeq rises across restarts, so as a version it never falls behind one that the peer has seen.
		version := max(d.Local.Version+1, uint64(d.CSeq))
		d.Local = mcdata.MediaAt(local)
		d.Local.Version = version
	}
	return u, mcdata.With(request, mcdata.Body{Media: &d.Local}), nil
}

// Supersedes reports whether media moves the peer. Offers may cross, so an older version does not.
func (d *Dialog) Supersedes(media *mcdata.Media) bool {
	return media != nil && media.Version >= d.Remote.Version && !media.SameEnd(d.Remote)
}

// follow has the session take up the peer's media, if that has moved.
func (c *Client) follow(ctx context.Context, k *call, media *mcdata.Media) (Dialog, error) {
	c.mu.Lock()
	dialog := k.dialog
	c.mu.Unlock()
	if !dialog.Supersedes(media) {
		return dialog, nil
	}
	dialog.Remote = *media
	if err := c.handler.Moved(ctx, k.session, dialog); err != nil {
		return dialog, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if k.dialog.Supersedes(media) {
		k.dialog.Remote = *media
	}
	return k.dialog, nil
}

// refreshed answers the peer's re-INVITE or UPDATE.
func (c *Client) refreshed(u *user, k *call, r *sipnet.Request, offer *mcdata.Media) {
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
	defer cancel()
	dialog, err := c.follow(ctx, k, offer)
	if err != nil {
		r.Reply(sip.StatusNotAcceptableHere, sipnet.Warning("frmcs", "the tunnel cannot follow the new media"))
		return
	}
	response := okWithTimer(u, r)
	if r.Method == sip.INVITE || offer != nil {
		mcdata.With(response, mcdata.Body{Media: &dialog.Local})
	}
	c.mu.Lock()
	k.dialog.Retarget(r.Contact())
	if interval, _ := mcdata.SessionTimer(response); interval != 0 {
		k.dialog.setTimer(response, mcdata.UAS)
		c.restartTimersLocked(k)
	}
	c.mu.Unlock()
	_ = r.Respond(response)
}
