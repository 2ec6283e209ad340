// Package admission decides the order of session set-ups when more are asked for than the engine can work on.
//
// An engine that takes them all at once finishes them all late, and its tasks time out and repeat. So a few
// are worked on, the others wait by rank, and the lowest are shed.
package admission

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// places is how many set-ups the engine works on at once. Its database takes one write at a time, so more gain nothing.
	places = 16
	// A set-up that has not left after maxHold loses its place, and goes on beside the others.
	// One that waits for a peer loses it after peerHold, so even silent peers let 40 begin in a second.
	maxHold, peerHold = 2 * time.Second, 400 * time.Millisecond

	maxWaiting = 1024
	maxWait    = 10 * time.Second
)

// ErrOverloaded means that a set-up was shed.
var ErrOverloaded = errors.New("the gateway is overloaded")

type waiter struct {
	id   fffis.SessionID
	rank schemas.DSCP
	// verdict gets one value, when the waiter leaves the queue.
	verdict chan error
}

// Gate is safe for concurrent use, and its zero value is ready.
type Gate struct {
	mu      sync.Mutex
	holders map[fffis.SessionID]*time.Timer
	// queue has the highest rank first, and within a rank the oldest.
	queue []*waiter
	shed  uint64
}

// Enter waits for a place. Set-ups rank as their packets do: the higher DSCP goes first.
func (g *Gate) Enter(ctx context.Context, id fffis.SessionID, rank schemas.DSCP) error {
	w := &waiter{id, rank, make(chan error, 1)}
	g.mu.Lock()
	at := len(g.queue)
	for at > 0 && g.queue[at-1].rank < rank {
		at--
	}
	if g.queue = slices.Insert(g.queue, at, w); len(g.queue) > maxWaiting {
		g.dismissLocked(g.queue[maxWaiting], fmt.Errorf("%w: %d set-ups of the same or a higher priority wait", ErrOverloaded, maxWaiting))
	}
	g.admitLocked()
	g.mu.Unlock()

	var reason error
	select {
	case err := <-w.verdict:
		return err
	case <-ctx.Done():
		reason = ctx.Err()
	case <-time.After(maxWait):
		reason = fmt.Errorf("%w: the set-up has waited %s behind others", ErrOverloaded, maxWait)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dismissLocked(w, reason)
	return <-w.verdict
}

// dismissLocked does nothing to a waiter that has its verdict.
func (g *Gate) dismissLocked(w *waiter, reason error) {
	at := slices.Index(g.queue, w)
	if at < 0 {
		return
	}
	if g.queue = slices.Delete(g.queue, at, at+1); errors.Is(reason, ErrOverloaded) {
		g.shed++
	}
	w.verdict <- reason
}

func (g *Gate) admitLocked() {
	if g.holders == nil {
		g.holders = map[fffis.SessionID]*time.Timer{}
	}
	for len(g.holders) < places && len(g.queue) > 0 {
		w := g.queue[0]
		g.holders[w.id] = time.AfterFunc(maxHold, func() { g.Leave(w.id) })
		g.dismissLocked(w, nil)
	}
}

// AwaitPeer shortens a set-up's hold on its place. It keeps it a moment, so that an answer that comes soon is not worked on behind a crowd of new requests.
func (g *Gate) AwaitPeer(id fffis.SessionID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if hold := g.holders[id]; hold != nil {
		hold.Reset(peerHold)
	}
}

// Leave frees a set-up's place, if it has one. It is called once the set-up has ended, or waits for its application or for service.
func (g *Gate) Leave(id fffis.SessionID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if hold := g.holders[id]; hold != nil {
		hold.Stop()
		delete(g.holders, id)
		g.admitLocked()
	}
}

// Load is how many set-ups wait now, and how many have been shed since the start.
func (g *Gate) Load() (waiting, shed uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return uint64(len(g.queue)), g.shed
}
