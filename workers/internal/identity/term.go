package identity

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/temporal"
)

// ErrLapsed means that another node may hold the identity soon, or does.
var ErrLapsed = errors.New("the cluster has not confirmed this node's identity")

// Term is a time in which one process holds the identity.
type Term struct {
	// Valid ends with ErrLapsed a quarter of the lease before the cluster can give the identity to another.
	Valid context.Context
	// Previous held the identity before, and is empty if nobody did.
	Previous Contender

	seat  *Seat
	lease time.Duration
	end   context.CancelCauseFunc
	lapse *time.Timer
	// until is when lapse is due.
	until atomic.Pointer[time.Time]

	mu    sync.Mutex
	claim claim
}

// Margin is how long a confirmation counts.
func Margin(lease time.Duration) time.Duration { return lease * 3 / 4 }

func (s *Seat) begin(ctx context.Context, last claim, token []byte, lease time.Duration) (*Term, error) {
	t := &Term{Previous: last.Contender, seat: s, lease: lease, claim: claim{Format: claimFormat, Contender: s.Self, Token: token, Operation: last.Operation}}
	t.Valid, t.end = context.WithCancelCause(context.WithoutCancel(ctx))
	t.until.Store(new(time.Now().Add(Margin(lease))))
	t.lapse = time.AfterFunc(Margin(lease), t.Drop)
	if err := t.confirm(); err != nil {
		if t.Drop(); errors.Is(err, ErrLapsed) {
			return nil, ErrNotYet
		}
		return nil, err
	}
	go func() {
		for {
			select {
			case <-time.After(lease / 10):
				// The timer decides what a failure means.
				_ = t.confirm()
			case <-t.Valid.Done():
				return
			}
		}
	}()
	return t, nil
}

func (t *Term) confirm() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.confirmLocked()
}

// confirmLocked counts from before the request, because the cluster counts from some moment after that.
func (t *Term) confirmLocked() error {
	asked := time.Now()
	err := t.seat.Client.RecordActivityHeartbeat(t.Valid, t.claim.Token, t.claim)
	if _, over := errors.AsType[*serviceerror.NotFound](err); over || temporal.IsCanceledError(err) {
		t.Drop()
	}
	if t.Check() != nil {
		return ErrLapsed
	}
	if err == nil {
		t.until.Store(new(asked.Add(Margin(t.lease))))
		t.lapse.Reset(Margin(t.lease) - time.Since(asked))
	}
	return err
}

// Check returns ErrLapsed once the term is over. It reads the clock, because a process that was frozen may do other work before its timers run.
func (t *Term) Check() error {
	if time.Now().After(*t.until.Load()) {
		t.Drop()
	}
	return context.Cause(t.Valid)
}

// Lease is the one in force, which the first contender chose.
func (t *Term) Lease() time.Duration { return t.lease }

// Operation is what the holders have stored.
func (t *Term) Operation() json.RawMessage {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.claim.Operation
}

// Store returns once the cluster has the record. It fails for all but the holder.
func (t *Term) Store(operation []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.claim.Operation = operation
	return t.confirmLocked()
}

// Drop stops the heartbeats, and tells nobody.
func (t *Term) Drop() { t.end(ErrLapsed) }

// Release spares the next holder the wait for the lease. With forGood the workflow ends, and the next holder starts another.
func (t *Term) Release(forGood bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.Drop()
	t.claim.Released = true
	err := t.confirmLocked()
	if err == nil {
		var reason error
		if !forGood {
			reason = errors.New("handed over by " + t.seat.Self.Host)
		}
		err = t.seat.Client.CompleteActivity(t.Valid, t.claim.Token, nil, reason)
	}
	if err != nil {
		return fmt.Errorf("release the identity: %w", err)
	}
	return nil
}
