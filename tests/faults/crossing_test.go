package faults

import (
	"sync"
	"testing"
	"time"

	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// These tests sweep the delay between two messages, so that the messages cross in some of the rounds.
const rounds = 20

func upWithoutFaults(t *testing.T, flags ...string) (r *run, caller, callee *player) {
	r = newRun(t, rig.UpAtHome(t, append(flags, "--multipath", "off")...), 1, [2]string{"etcs", "rbc-a"})
	return r, r.players[0], r.players[1]
}

func (p *player) mustRequest(t *testing.T) fffis.SessionID {
	id := rig.Request(t, p.app, p.peer.app.Place.RemoteID)
	p.note(id, func(e *entry) { e.requested = true })
	return id
}

func (r *run) awaitAgreement(t *testing.T) { settle(t, r.ofAll((*player).disagreement)) }

// openOne returns both ends' ids, and how long the set-up took.
func (r *run) openOne(t *testing.T, caller *player) (near, far fffis.SessionID, took time.Duration) {
	start := time.Now()
	near = caller.mustRequest(t)
	rig.Eventually(t, "both ends have the session", func() bool { return len(caller.find(isOpen)) == 1 && len(caller.peer.find(isOpen)) == 1 })
	return near, caller.peer.find(isOpen)[0], time.Since(start)
}

func TestACancelThatCrossesTheAnswerLeavesNothing(t *testing.T) {
	r, caller, _ := upWithoutFaults(t)
	first, _, took := r.openOne(t, caller)
	caller.hangUp(rig.Within(t), first)
	for round := range time.Duration(rounds) {
		id := caller.mustRequest(t)
		pause(t.Context(), took*round/rounds)
		caller.hangUp(rig.Within(t), id)
		r.awaitAgreement(t)
	}
	r.check(t)
}

func TestBothEndsHangUpAtOnce(t *testing.T) {
	r, caller, callee := upWithoutFaults(t)
	for round := range time.Duration(rounds) {
		near, far, _ := r.openOne(t, caller)
		var both sync.WaitGroup
		both.Go(func() { caller.hangUp(t.Context(), near) })
		pause(t.Context(), round*time.Millisecond)
		callee.hangUp(t.Context(), far)
		both.Wait()
	}
	r.check(t)
}

func TestAnAnswerAtTheMomentItsTimerExpires(t *testing.T) {
	const timer = 500 * time.Millisecond
	r, caller, callee := upWithoutFaults(t, "--timer", "T_INCOMING_SESSION="+timer.String())
	for round := range time.Duration(rounds) {
		callee.stall.Lock()
		id := caller.mustRequest(t)
		pause(t.Context(), timer+(round-2)*8*time.Millisecond)
		callee.stall.Unlock()
		r.awaitAgreement(t)
		caller.hangUp(rig.Within(t), id)
	}
	r.check(t)
}
