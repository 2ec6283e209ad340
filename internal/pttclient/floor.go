package pttclient

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/schemas"
)

// turn is where the client stands with the floor.
type turn int

const (
	listening turn = iota
	requesting
	queued
	granted
	releasing
)

// floorState is the floor participant of TS 24.380 6.2.4.
type floorState struct {
	turn turn
	// lost says why the last turn ended or never came.
	lost     error
	talker   schemas.SIPURI
	position uint8
	// speaking is set while a Talk runs.
	speaking bool
	// sequence is that of the last RTP packet, and epoch the time at which the timestamp was zero.
	sequence uint16
	epoch    time.Time
}

// Why a client does not get the floor, or loses it.
var (
	ErrDenied  = errors.New("the floor is denied")
	ErrRevoked = errors.New("the floor is revoked")

	denials     = map[floor.Cause]string{floor.AnotherTalks: "another user talks", floor.Alone: "nobody else is in the call", floor.QueueFull: "the queue is full"}
	revocations = map[floor.Cause]string{floor.TooLong: "the talk time is over", floor.NoPermission: "the user does not have it", floor.Preempted: "a controller pre-empts it"}
)

func because(err error, texts map[floor.Cause]string, cause floor.Cause) error {
	return fmt.Errorf("%w: %s", err, cmp.Or(texts[cause], fmt.Sprintf("cause %d", cause)))
}

// sendFloor asks with the highest priority that the domain allows the user (FIS 4.3.8.1.3, 4.3.8.1.5).
func (g *leg) sendFloor(kind floor.Kind) {
	send(g.control, g.server.Floor, floor.Message{Kind: kind, SSRC: g.ssrc, Priority: g.server.Priority}.Marshal())
}

// yieldLocked gives the floor or the request for it up.
func (g *leg) yieldLocked(reason error) {
	if g.turn != listening && g.turn != releasing {
		g.turn, g.position, g.lost = releasing, 0, reason
		g.sendFloor(floor.Release)
		g.client.wakeLocked()
	}
}

func (g *leg) takeFloorLocked(m floor.Message) {
	if m.WantsAck {
		send(g.control, g.server.Floor, floor.Message{Kind: floor.Ack, SSRC: g.ssrc, Acknowledged: m.Kind}.Marshal())
	}
	waiting := g.turn == requesting || g.turn == queued
	switch {
	case m.Kind == floor.Taken, m.Kind == floor.Idle:
		g.takeTalkerLocked(cmp.Or(m.Alias, m.Talker))
	case m.Kind == floor.Granted && waiting:
		g.turn, g.position, g.talker = granted, 0, g.link.user
		g.client.tellLocked(FloorGranted, g.call)
	case m.Kind == floor.Deny && waiting:
		g.turn, g.position, g.lost = listening, 0, because(ErrDenied, denials, m.Cause)
	case m.Kind == floor.PositionInfo && waiting && m.Position != floor.NotQueued && m.Position != g.position:
		g.turn, g.position = queued, m.Position
		g.client.tellLocked(FloorQueued, g.call)
	case m.Kind == floor.Revoke && g.turn == granted:
		g.yieldLocked(because(ErrRevoked, revocations, m.Cause))
	case (m.Kind == floor.Granted || m.Kind == floor.Revoke) && g.turn != granted && !waiting:
		// The release was lost.
		g.sendFloor(floor.Release)
	}
	g.client.wakeLocked()
}

func (g *leg) takeTalkerLocked(talker schemas.SIPURI) {
	switch g.turn {
	case granted:
		g.turn, g.lost = listening, fmt.Errorf("%w: the domain has passed it on", ErrRevoked)
	case releasing:
		g.turn = listening
	}
	if talker == g.talker {
		return
	}
	if g.talker = talker; talker == "" {
		g.client.tellLocked(FloorIdle, g.call)
	} else {
		g.client.tellLocked(FloorTaken, g.call)
	}
}
