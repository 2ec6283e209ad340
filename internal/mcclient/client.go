// Package mcclient hosts a gateway's MCData clients (3GPP TS 24.282, TS 103 765-2 clause 6). It refreshes
// registrations and sessions by itself, and reports what it cannot mend; deciding to try again is not its job.
package mcclient

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// UserKey names one MC user in one domain.
type UserKey string

// Handler hears what the network does. Its methods may block.
type Handler interface {
	// Invited passes an offer to a session, which must then Accept or Refuse it.
	Invited(ctx context.Context, offer Offer) (fffis.SessionID, error)
	// Moved reports new media of the peer. The peer's request is answered when it returns.
	Moved(ctx context.Context, session fffis.SessionID, dialog Dialog) error
	// Ended reports a dialog or an offer that the peer ended or that expired.
	Ended(session fffis.SessionID, callID string)
	// Received takes an SDS, or refuses it with a *sipnet.Refusal.
	Received(ctx context.Context, message ShortData) error
	// Lost reports a registration that has ended by itself.
	Lost(user UserKey, cause error)
}

// Client holds the users and dialogs of one gateway.
type Client struct {
	ctx       context.Context
	handler   Handler
	malformed atomic.Uint64

	mu    sync.Mutex
	users map[UserKey]*user
	// turns lets one command at a time work on a user.
	turns     map[UserKey]*sync.Mutex
	offers    map[OfferID]*pendingOffer
	calls     map[callKey]*call
	bySession map[fffis.SessionID][]*call
}

// New makes a client whose connections last until ctx ends.
func New(ctx context.Context, handler Handler) *Client {
	return &Client{
		ctx: ctx, handler: handler, users: map[UserKey]*user{}, turns: map[UserKey]*sync.Mutex{},
		offers: map[OfferID]*pendingOffer{}, calls: map[callKey]*call{}, bySession: map[fffis.SessionID][]*call{},
	}
}

// Counters are what the client holds and has refused.
type Counters struct {
	Users     int    `json:"users"`
	Dialogs   int    `json:"dialogs"`
	Malformed uint64 `json:"malformedMessages"`
}

// Counters returns the current figures.
func (c *Client) Counters() Counters {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Counters{Users: len(c.users), Dialogs: len(c.calls) + len(c.offers), Malformed: c.malformed.Load()}
}

func (c *Client) takeTurn(key UserKey) (release func()) {
	c.mu.Lock()
	if c.turns[key] == nil {
		c.turns[key] = &sync.Mutex{}
	}
	turn := c.turns[key]
	c.mu.Unlock()
	turn.Lock()
	return turn.Unlock
}

func (c *Client) user(key UserKey) *user {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.users[key]
}

// Ready reports whether a user can open sessions.
func (c *Client) Ready(key UserKey) bool {
	u := c.user(key)
	return u != nil && u.ready.Load() && !u.conn.Closed()
}
