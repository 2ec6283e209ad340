package mcclient

import (
	"context"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	requestTimeout = 10 * time.Second
	// byeTimeout is short because nothing depends on the answer: a domain that missed the BYE finds the dialog gone.
	byeTimeout = 2 * time.Second
	// restartGap is more requests than a dialog sends in a year of refreshes.
	restartGap = 1 << 20
)

// Dialog is all that is needed to refresh, move or end a session after a restart.
type Dialog struct {
	sipnet.Dialog
	User   UserKey      `json:"user"`
	Local  mcdata.Media `json:"local"`
	Remote mcdata.Media `json:"remote"`
	// Interval is the session timer, or zero. Refreshes says that keeping it is this end's duty.
	Interval  time.Duration `json:"interval"`
	Refreshes bool          `json:"refreshes"`
}

// SkipAhead moves a stored dialog's CSeq past any that was used since it was stored.
func (d *Dialog) SkipAhead() { d.CSeq += restartGap }

func (d *Dialog) setTimer(response *sip.Response, role mcdata.Refresher) {
	interval, refresher := mcdata.SessionTimer(response)
	if d.Interval, d.Refreshes = interval, refresher == role || refresher == ""; interval != 0 {
		d.Interval = max(interval, mcdata.MinSessionInterval)
	}
}

// callKey includes this end's tag: both ends of a session may be at one gateway.
type callKey struct{ callID, localTag string }

func (d *Dialog) key() callKey { return callKey{d.CallID, d.LocalTag} }

// call is a dialog in use. Client.mu guards its fields.
type call struct {
	session fffis.SessionID
	dialog  Dialog
	// abort is set while the first INVITE is under way, and settled is closed after it.
	abort           context.CancelFunc
	settled         chan struct{}
	refresh, expiry *time.Timer
}

func (c *Client) add(session fffis.SessionID, dialog Dialog, abort context.CancelFunc) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.addLocked(session, dialog, abort)
}

func (c *Client) addLocked(session fffis.SessionID, dialog Dialog, abort context.CancelFunc) *call {
	k := &call{session: session, dialog: dialog, abort: abort, settled: make(chan struct{})}
	c.calls[dialog.key()], c.bySession[session] = k, append(c.bySession[session], k)
	return k
}

func (c *Client) establish(k *call, dialog Dialog) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	k.dialog, k.abort = dialog, nil
	return c.restartTimersLocked(k)
}

// Keep takes up a stored dialog, unless the client has it already.
func (c *Client) Keep(session fffis.SessionID, dialog Dialog) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.calls[dialog.key()] == nil {
		k := c.addLocked(session, dialog, nil)
		close(k.settled)
		c.restartTimersLocked(k)
	}
}

func (c *Client) find(key callKey) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.calls[key]
}

func (c *Client) callOf(session fffis.SessionID, callID string) (*call, Dialog) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range c.bySession[session] {
		if k.dialog.CallID == callID {
			return k, k.dialog
		}
	}
	return nil, Dialog{}
}

// forget drops a call, and returns its dialog if it was established and still there.
func (c *Client) forget(k *call) (Dialog, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if k == nil || c.calls[k.dialog.key()] != k {
		return Dialog{}, false
	}
	delete(c.calls, k.dialog.key())
	if c.bySession[k.session] = slices.DeleteFunc(c.bySession[k.session], func(other *call) bool { return other == k }); len(c.bySession[k.session]) == 0 {
		delete(c.bySession, k.session)
	}
	k.stopTimers()
	if k.abort != nil {
		k.abort()
	}
	return k.dialog, k.abort == nil
}

func (c *Client) callsOf(session fffis.SessionID, exceptCallID string) []*call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.bySession[session]), func(k *call) bool { return k.dialog.CallID == exceptCallID })
}

// Forget drops a session's dialogs without a word, but for the one with the given Call-ID.
func (c *Client) Forget(session fffis.SessionID, exceptCallID string) {
	for _, k := range c.callsOf(session, exceptCallID) {
		c.forget(k)
	}
}

// HangUp ends a session's dialogs with BYE or CANCEL, but for the one with the given Call-ID.
func (c *Client) HangUp(ctx context.Context, session fffis.SessionID, exceptCallID string) {
	for _, k := range c.callsOf(session, exceptCallID) {
		c.hangUp(ctx, k, mcdata.UserEndsCall)
	}
}

func (c *Client) hangUp(ctx context.Context, k *call, cause mcdata.ReleaseCause) {
	if dialog, established := c.forget(k); established {
		c.bye(ctx, dialog, cause)
	}
}

func (c *Client) bye(ctx context.Context, dialog Dialog, cause mcdata.ReleaseCause) {
	ctx, cancel := context.WithTimeout(ctx, byeTimeout)
	defer cancel()
	if u := c.user(dialog.User); u != nil {
		_, _ = u.conn.Do(ctx, dialog.Next(sip.BYE, cause.Header()))
	}
}

// ended drops a call that is over, and tells its session.
func (c *Client) ended(k *call) {
	if dialog, established := c.forget(k); established {
		c.handler.Ended(k.session, dialog.CallID)
	}
}

func (c *Client) inDialog(u *user, r *sipnet.Request, body mcdata.Body) {
	key := callKey{r.CallID().Value(), r.To().Params.GetOr("tag", "")}
	k := c.find(key)
	if k != nil {
		select {
		case <-k.settled:
		case <-r.Context().Done():
		}
	}
	c.mu.Lock()
	known := k != nil && c.calls[key] == k && k.dialog.User == u.Key && k.dialog.Owns(r.Request)
	c.mu.Unlock()
	switch {
	case !known:
		r.Reply(sip.StatusCallTransactionDoesNotExists)
	case r.Method == sip.BYE:
		// Whatever the Reason, the tunnel is of no more use.
		r.Reply(sip.StatusOK)
		c.ended(k)
	case r.Method == sip.INVITE, r.Method == sip.UPDATE:
		c.refreshed(u, k, r, body.Media)
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK, allow)
	default:
		r.Reply(sip.StatusMethodNotAllowed, allow)
	}
}
