// Package pttclient is the reference MCPTT client: a cab radio's or a dispatcher's side of FIS-7970 3.1 to 3.3, 4.3 and 4.4.
// It answers every call by itself, and plays only the one that ranks highest.
package pttclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Linear is 16-bit speech at 16 kHz, high octet first (RFC 3551 4.5.11).
var Linear = mcptt.Codec{PayloadType: 96, Name: "L16/16000"}

// keepAlive is eager because a client is not told when its gateway moves it to another radio, and so to another address.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 3 * time.Second, Interval: 3 * time.Second, Count: 5}

// Config connects a Client. Only Profile is required.
type Config struct {
	Profile *schemas.VoiceClient
	// Dial and Listen default to the host's own network.
	Dial   sipnet.DialFunc
	Listen func(ctx context.Context, network, address string) (net.PacketConn, error)
	// Codec defaults to Linear. The client carries payloads, and decodes none.
	Codec mcptt.Codec
	// Notify takes each event, and Hear the speech of the active call. Neither may call the client.
	Notify func(Event)
	Hear   func(payload []byte)
}

// Client is one user's terminal. It does nothing until Run and Serve.
type Client struct {
	config Config

	mu sync.Mutex
	// changed is closed and replaced at each change.
	changed chan struct{}
	// domain should serve the client. With none there is no network.
	domain fffis.PLMN
	// link is nil between connections, and fault says why the last one ended.
	link  *link
	fault error
	// wanted are the aliases to hold, and aliases what the domain says of them.
	wanted  []fffis.RemoteID
	aliases map[schemas.SIPURI]mcdata.AliasState
	// calls are in the order in which those of one rank get the user's attention.
	calls  []*call
	active *call
	place
}

// New makes a client that has no service.
func New(config Config) *Client {
	config.Codec = cmp.Or(config.Codec, Linear)
	if config.Dial == nil {
		config.Dial = (&net.Dialer{KeepAliveConfig: keepAlive}).DialContext
	}
	if config.Listen == nil {
		config.Listen = new(net.ListenConfig).ListenPacket
	}
	if config.Notify == nil {
		config.Notify = func(Event) {}
	}
	if config.Hear == nil {
		config.Hear = func([]byte) {}
	}
	return &Client{config: config, changed: make(chan struct{}), wanted: config.Profile.Aliases, place: place{locating: map[string]*mcptt.LocationReport{}}}
}

func (c *Client) wakeLocked() {
	close(c.changed)
	c.changed = make(chan struct{})
}

// awaitLocked gives the lock up while it waits for a condition.
func (c *Client) awaitLocked(ctx context.Context, holds func() bool) error {
	for !holds() {
		if err := context.Cause(ctx); err != nil {
			return err
		}
		changed := c.changed
		c.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		c.mu.Lock()
	}
	return nil
}

// Await waits until the client's state passes a test, and returns the last that it has seen.
func (c *Client) Await(ctx context.Context, test func(State) bool) (state State, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err = c.awaitLocked(ctx, func() bool {
		state = c.stateLocked()
		return test(state)
	})
	return state, err
}

// ErrNoService means that the client is not authorised in any domain.
var ErrNoService = errors.New("there is no service")

// service waits until the client is in service.
func (c *Client) service(ctx context.Context) (*link, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch err := c.awaitLocked(ctx, func() bool { return c.link != nil && c.link.ready && !c.link.conn.Closed() }); {
	case err == nil:
		return c.link, nil
	case c.fault != nil:
		return nil, fmt.Errorf("%w: %w", ErrNoService, c.fault)
	}
	return nil, ErrNoService
}
