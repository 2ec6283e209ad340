package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	retryInterval = 50 * time.Millisecond
	// A caller waits up to thinkTime between actions, and holds up to sessionsHeld sessions.
	thinkTime, sessionsHeld = 1500 * time.Millisecond, 3
)

// player is an application that carries on whatever happens to its gateway.
type player struct {
	ledger
	app     *lab.App
	peer    *player
	crashes *atomic.Int32
	// stall is held to keep the player from its events, and wire to stop its TCP connections.
	stall, wire sync.Mutex
}

// pause paces the load. It reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func refusalOf(err error) *fffis.Refusal {
	if refusal, ok := errors.AsType[*fffis.Refusal](err); ok && refusal.Status < http.StatusInternalServerError {
		return refusal
	}
	return nil
}

// insist repeats a call until the gateway has said yes or no.
func insist(ctx context.Context, call func(context.Context) error) (err error) {
	for {
		if err = call(ctx); err == nil || refusalOf(err) != nil || !pause(ctx, retryInterval) {
			return err
		}
	}
}

// whenBound also repeats a call that came before the stream was open again.
func whenBound(ctx context.Context, call func(context.Context) error) (err error) {
	for {
		err = insist(ctx, call)
		if refusal := refusalOf(err); refusal == nil || refusal.Status != http.StatusUnauthorized || !pause(ctx, retryInterval) {
			return err
		}
	}
}

// listen takes events and accepts each offer until ctx ends.
func (p *player) listen(ctx context.Context) error {
	var accepting sync.WaitGroup
	defer accepting.Wait()
	for crashes := p.crashes.Load(); ; {
		event, err := p.app.Next(ctx)
		if err != nil {
			err = insist(ctx, func(ctx context.Context) error {
				crashes = p.crashes.Load()
				return p.app.Listen(ctx)
			})
		}
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			return fmt.Errorf("%s lost its registration: %w", p.app.Place.StaticID, err)
		}
		p.stall.Lock()
		fresh := p.take(event, crashes)
		p.stall.Unlock()
		if fresh && event.IncomingSession != nil {
			accepting.Go(func() { p.accept(ctx, event.IncomingSession.SessionID) })
		}
	}
}

func (p *player) accept(ctx context.Context, id fffis.SessionID) {
	err := whenBound(ctx, func(ctx context.Context) error { return p.app.Accept(ctx, id, p.app.Place.IPv6) })
	if err != nil {
		// An attempt whose response was lost may have opened it.
		err = whenBound(ctx, func(ctx context.Context) error {
			_, err := p.app.Session(ctx, id)
			return err
		})
	}
	p.note(id, func(e *entry) { e.opened = err == nil })
}

// call opens and closes sessions until busy ends. Each request has until ctx ends.
func (p *player) call(ctx, busy context.Context, dice *rand.Rand) {
	for pause(busy, time.Duration(dice.Int64N(int64(thinkTime)))) {
		open := p.find(isOpen)
		switch {
		case len(open) > dice.IntN(sessionsHeld):
			p.hangUp(ctx, open[dice.IntN(len(open))])
		case len(p.find(isUnanswered)) < sessionsHeld:
			p.request(ctx)
		}
	}
}

func (p *player) request(ctx context.Context) {
	id, err := p.app.RequestSession(ctx, p.app.Request(p.peer.app.Place.RemoteID, p.app.Place.IPv6))
	if err == nil {
		p.note(id, func(e *entry) { e.requested = true })
	} else if refusalOf(err) == nil {
		p.noteUnsureRequest()
	}
}

func (p *player) hangUp(ctx context.Context, id fffis.SessionID) {
	// A refusal means that it has closed already. The gateway's list shows if it has not.
	_ = whenBound(ctx, func(ctx context.Context) error { return p.app.CloseSession(ctx, id) })
	p.note(id, func(e *entry) { e.closed = true })
}

// disagreement says what the player still waits for, or how it differs from its gateway or its peer.
func (p *player) disagreement(ctx context.Context) error {
	name := p.app.Place.StaticID
	if waiting := p.find(isUnanswered); len(waiting) > 0 {
		return fmt.Errorf("%s has no final answer for %v", name, waiting)
	}
	sessions, err := p.app.Sessions(ctx)
	if err != nil {
		return err
	}
	var listed []fffis.SessionID
	for _, session := range sessions {
		listed = append(listed, session.SessionID)
	}
	slices.Sort(listed)
	if open := p.find(isOpen); !slices.Equal(open, listed) {
		return fmt.Errorf("%s believes in %v, and its gateway lists %v", name, open, listed)
	}
	if far := p.peer.find(isOpen); len(far) != len(listed) {
		return fmt.Errorf("%s has %v, and its peer has %v", name, listed, far)
	}
	return nil
}

// silence names a session that the player opened and that carries no traffic.
func (p *player) silence(ctx context.Context) error {
	for _, id := range p.find(func(e entry) bool { return isOpen(e) && e.answered }) {
		session := lab.Session{Caller: p.app, Callee: p.peer.app, Accepted: p.peer.app.Place.IPv6}
		p.note(id, func(e *entry) { session.Destination = e.destination })
		attempt, cancel := context.WithTimeout(ctx, 5*time.Second)
		err := session.Echo(attempt, 4096)
		if cancel(); err != nil {
			return fmt.Errorf("%s of %s carries nothing: %w", id, p.app.Place.StaticID, err)
		}
	}
	return nil
}
