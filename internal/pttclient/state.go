package pttclient

import (
	"maps"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// State is all that a terminal would show.
type State struct {
	// Domain and User are set while the client is in service.
	Domain  fffis.PLMN                           `json:"domain,omitempty"`
	User    schemas.SIPURI                       `json:"user,omitempty"`
	Aliases map[schemas.SIPURI]mcdata.AliasState `json:"aliases,omitempty"`
	// Reporting is what the domain has asked for.
	Reporting *schemas.Reporting `json:"-"`
	Calls     []Call             `json:"calls,omitempty"`
}

// Call finds a call by its group. It is the zero Call if there is none.
func (s State) Call(group schemas.SIPURI) Call {
	if i := slices.IndexFunc(s.Calls, func(c Call) bool { return c.Group == group }); i >= 0 {
		return s.Calls[i]
	}
	return Call{}
}

// Call is a REC or another ad hoc group call.
type Call struct {
	Group       schemas.SIPURI   `json:"group"`
	Type        mcptt.CallType   `json:"type"`
	Priority    schemas.Priority `json:"priority"`
	Caller      schemas.SIPURI   `json:"caller"`
	CallerAlias schemas.SIPURI   `json:"callerAlias,omitempty"`
	// Alert is set while its REC alert stands, Connected while the client is in its voice call.
	Alert     bool `json:"alert"`
	Connected bool `json:"connected"`
	// Active is set for the one call that the user hears. The others are on hold.
	Active bool `json:"active"`
	// Talker has the floor, under its alias if it has one.
	Talker schemas.SIPURI `json:"talker,omitempty"`
	// Queued is the client's place among those who wait for the floor, or zero.
	Queued uint8 `json:"queued,omitempty"`
	// Participants are told only to the initiator and to controllers.
	Participants []mcptt.Participant `json:"participants,omitempty"`
}

// EventKind says what has changed.
type EventKind string

// The events.
const (
	InService      EventKind = "inService"
	NoService      EventKind = "noService"
	AliasesChanged EventKind = "aliases"
	Alerted        EventKind = "alert"
	Connected      EventKind = "connected"
	Disconnected   EventKind = "disconnected"
	Ended          EventKind = "ended"
	Activated      EventKind = "active"
	Held           EventKind = "held"
	FloorTaken     EventKind = "floorTaken"
	FloorIdle      EventKind = "floorIdle"
	FloorGranted   EventKind = "floorGranted"
	FloorQueued    EventKind = "floorQueued"
	Participants   EventKind = "participants"
)

// EventKinds lists them all.
var EventKinds = []EventKind{
	InService, NoService, AliasesChanged, Alerted, Connected, Disconnected, Ended, Activated, Held, FloorTaken, FloorIdle, FloorGranted, FloorQueued, Participants,
}

// Event is a change, with the part of the state that it concerns.
type Event struct {
	Kind    EventKind                            `json:"event"`
	Domain  fffis.PLMN                           `json:"domain,omitempty"`
	User    schemas.SIPURI                       `json:"user,omitempty"`
	Aliases map[schemas.SIPURI]mcdata.AliasState `json:"aliases,omitempty"`
	Reason  string                               `json:"reason,omitempty"`
	*Call
}

// State is the client's present state.
func (c *Client) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stateLocked()
}

func (c *Client) stateLocked() State {
	state := State{Aliases: c.aliases, Reporting: c.reporting}
	if c.link != nil && c.link.ready {
		state.Domain, state.User = c.link.domain.PLMN, c.link.user
	}
	for _, k := range c.calls {
		state.Calls = append(state.Calls, c.viewLocked(k, true))
	}
	return state
}

func (c *Client) viewLocked(k *call, withParticipants bool) Call {
	view := k.Call
	if view.Active = k == c.active; k.leg != nil {
		view.Connected, view.Talker, view.Queued = true, k.leg.talker, k.leg.position
	}
	if withParticipants {
		view.Participants = slices.SortedFunc(maps.Values(k.participants), func(a, b mcptt.Participant) int {
			return strings.Compare(string(a.User), string(b.User))
		})
	}
	return view
}

func (c *Client) emitLocked(event Event) {
	c.config.Notify(event)
	c.wakeLocked()
}

func (c *Client) tellLocked(kind EventKind, k *call) {
	c.emitLocked(Event{Kind: kind, Call: new(c.viewLocked(k, kind == Participants))})
}
