package floor

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

// repeatInterval is T8 and T20: how often a Revoke or a Granted goes out again until it shows an effect.
const repeatInterval = time.Second

// Party is a participant's place in the floor control of one call.
type Party struct {
	User, Alias schemas.SIPURI
	// Priority is the highest that it may ask for. A Preemptive party always has it.
	Priority             uint8
	Preemptive, Queueing bool
	// Send takes a floor control message and Hear an RTP packet. Neither may block or call the arbiter.
	Send func(Message)
	Hear func([]byte)

	ssrc uint32
	// warned is when it was last told that it talks without the floor.
	warned time.Time
}

type claim struct {
	party    *Party
	priority uint8
}

// Arbiter decides who talks in one call, and relays that party's packets to the others.
type Arbiter struct {
	limits schemas.Floor
	// solo lets the only participant talk, since others may enter at any time.
	solo bool
	ssrc uint32

	mu       sync.Mutex
	state    machines.FloorState
	parties  []*Party
	talker   claim
	queue    []claim
	sequence uint16
	cause    Cause
	// granted is when the talker got the floor, and heard when its last packet came.
	granted, heard time.Time
	// turn rises with each change of state, which ends the timers of the state before.
	turn int
}

// NewArbiter makes an idle floor. With solo, a party may talk to nobody.
func NewArbiter(limits schemas.Floor, solo bool) *Arbiter {
	return &Arbiter{limits: limits, solo: solo, ssrc: rand.Uint32(), state: machines.FloorIdle}
}

// Join adds a party and tells it who talks.
func (a *Arbiter) Join(p *Party) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.parties = append(a.parties, p)
	a.informLocked(p)
}

// Leave removes a party, with its floor or its request.
func (a *Arbiter) Leave(p *Party) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.parties = slices.DeleteFunc(a.parties, func(other *Party) bool { return other == p })
	a.releaseLocked(p)
}

// Inform tells a party the state again, which makes up for any message that it has missed.
func (a *Arbiter) Inform(p *Party) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if slices.Contains(a.parties, p) {
		a.informLocked(p)
	}
}

// Handle takes a party's message.
func (a *Arbiter) Handle(p *Party, m Message) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Contains(a.parties, p) {
		return
	}
	if p.ssrc = m.SSRC; m.WantsAck {
		a.send(p, Message{Kind: Ack, Acknowledged: m.Kind, FromServer: true})
	}
	switch m.Kind {
	case Request:
		a.requestLocked(p, m.Priority)
	case Release:
		if !a.releaseLocked(p) {
			a.informLocked(p)
		}
	case PositionRequest:
		a.tellPositionLocked(p)
	}
}

// Relay passes a packet on if its sender has the floor.
func (a *Arbiter) Relay(from *Party, packet []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.talker.party != from {
		if time.Since(from.warned) >= repeatInterval {
			from.warned = time.Now()
			a.send(from, Message{Kind: Revoke, Cause: NoPermission})
		}
		return
	}
	a.heard = time.Now()
	for _, p := range a.parties {
		if p != from {
			p.Hear(packet)
		}
	}
}

func (a *Arbiter) send(p *Party, m Message) {
	m.SSRC = a.ssrc
	p.Send(m)
}

// stepLocked reports whether the table allows an event now.
func (a *Arbiter) stepLocked(event machines.FloorEvent) bool {
	next, err := machines.Floor.Step(a.state, event)
	if next != a.state {
		a.state = next
		a.turn++
	}
	return err == nil
}

// afterLocked runs a timer that a change of state stops.
func (a *Arbiter) afterLocked(wait time.Duration, expireLocked func()) {
	turn := a.turn
	time.AfterFunc(wait, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.turn == turn {
			expireLocked()
		}
	})
}

func (a *Arbiter) informLocked(p *Party) {
	switch talker := a.talker.party; {
	case talker == nil:
		a.send(p, Message{Kind: Idle, Sequence: a.sequence})
	case talker != p:
		a.send(p, Message{Kind: Taken, Talker: talker.User, Alias: talker.Alias, TalkerSSRC: talker.ssrc, Sequence: a.sequence})
	case a.state == machines.FloorRevoking:
		a.send(p, Message{Kind: Revoke, Cause: a.cause})
	default:
		left := (a.limits.MaxTalk.Duration - time.Since(a.granted)).Round(time.Second)
		a.send(p, Message{Kind: Granted, Duration: uint16(max(0, left.Seconds())), Priority: a.talker.priority, TalkerSSRC: p.ssrc})
	}
}

func (a *Arbiter) announceLocked() {
	a.sequence++
	// The talker hears last, so that nobody gets its voice before its name.
	for _, p := range a.parties {
		if p != a.talker.party {
			a.informLocked(p)
		}
	}
	if a.talker.party != nil {
		a.informLocked(a.talker.party)
	}
}
