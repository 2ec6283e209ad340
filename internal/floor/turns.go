package floor

import (
	"slices"
	"time"

	"github.com/frmcs/frmcs/machines"
)

// This file is how the floor passes from one party to the next.

// requestLocked works with the effective priority of TS 24.380 4.1.1.4.
func (a *Arbiter) requestLocked(p *Party, asked uint8) {
	c := claim{p, p.Priority}
	if asked != 0 && !p.Preemptive {
		c.priority = min(asked, p.Priority)
	}
	outranks := p.Preemptive && c.priority > a.talker.priority
	switch {
	case a.talker.party == p:
		a.informLocked(p)
	case a.positionLocked(p) >= 0:
		a.tellPositionLocked(p)
	case len(a.parties) == 1 && !a.solo:
		a.denyLocked(p, Alone)
	case a.stepLocked(machines.GrantFloor):
		a.grantLocked(c)
	case !outranks && !p.Queueing:
		a.denyLocked(p, AnotherTalks)
	case !outranks && len(a.queue) >= a.limits.Queue:
		a.denyLocked(p, QueueFull)
	default:
		a.enqueueLocked(c)
		if outranks {
			a.revokeLocked(machines.PreemptFloor, Preempted)
		}
	}
}

func (a *Arbiter) denyLocked(p *Party, cause Cause) {
	a.stepLocked(machines.DenyRequest)
	a.send(p, Message{Kind: Deny, Cause: cause})
}

// enqueueLocked puts a request behind all of the same priority or more.
func (a *Arbiter) enqueueLocked(c claim) {
	a.stepLocked(machines.QueueRequest)
	place := slices.IndexFunc(a.queue, func(waiting claim) bool { return waiting.priority < c.priority })
	if place < 0 {
		place = len(a.queue)
	}
	a.queue = slices.Insert(a.queue, place, c)
	a.tellPositionsLocked(place)
}

func (a *Arbiter) positionLocked(p *Party) int {
	return slices.IndexFunc(a.queue, func(waiting claim) bool { return waiting.party == p })
}

func (a *Arbiter) tellPositionLocked(p *Party) {
	info := Message{Kind: PositionInfo, Position: NotQueued}
	if i := a.positionLocked(p); i >= 0 {
		info.Position, info.Priority = uint8(min(i+1, NotQueued-1)), a.queue[i].priority
	}
	a.send(p, info)
}

func (a *Arbiter) tellPositionsLocked(from int) {
	for _, waiting := range a.queue[from:] {
		if waiting.party.Queueing {
			a.tellPositionLocked(waiting.party)
		}
	}
}

func (a *Arbiter) grantLocked(c claim) {
	a.talker, a.granted, a.heard = c, time.Now(), time.Time{}
	a.announceLocked()
	a.repeatLocked(func() bool { return a.heard.IsZero() })
	a.watchSilenceLocked(a.limits.Silence.Duration)
	a.afterLocked(a.limits.MaxTalk.Duration, func() { a.revokeLocked(machines.TalkTimeEnds, TooLong) })
}

func (a *Arbiter) repeatLocked(needed func() bool) {
	a.afterLocked(repeatInterval, func() {
		if needed() {
			a.informLocked(a.talker.party)
			a.repeatLocked(needed)
		}
	})
}

func (a *Arbiter) watchSilenceLocked(wait time.Duration) {
	a.afterLocked(wait, func() {
		if quiet := time.Since(a.heard); quiet < a.limits.Silence.Duration {
			a.watchSilenceLocked(a.limits.Silence.Duration - quiet)
		} else {
			a.vacateLocked(machines.SilenceEnds)
		}
	})
}

// revokeLocked leaves the talker its grace to finish. A floor that is being revoked already stays as it is.
func (a *Arbiter) revokeLocked(event machines.FloorEvent, cause Cause) {
	if !a.stepLocked(event) {
		return
	}
	a.cause = cause
	a.informLocked(a.talker.party)
	a.repeatLocked(func() bool { return true })
	a.afterLocked(a.limits.Grace.Duration, func() { a.vacateLocked(machines.GraceEnds) })
}

// releaseLocked ends a party's turn or its wait, and reports whether it had the floor.
func (a *Arbiter) releaseLocked(p *Party) bool {
	if i := a.positionLocked(p); i >= 0 {
		a.queue = slices.Delete(a.queue, i, i+1)
		a.tellPositionsLocked(i)
	}
	talked := a.talker.party == p
	if talked {
		a.vacateLocked(machines.ReleaseFloor)
	}
	return talked
}

func (a *Arbiter) vacateLocked(event machines.FloorEvent) {
	a.stepLocked(event)
	// Its packets that are still on their way are no offence.
	a.talker.party.warned, a.talker = time.Now(), claim{}
	if len(a.queue) == 0 {
		a.announceLocked()
		return
	}
	next := a.queue[0]
	a.queue = slices.Delete(a.queue, 0, 1)
	a.stepLocked(machines.GrantFloor)
	a.grantLocked(next)
	a.tellPositionsLocked(0)
}
