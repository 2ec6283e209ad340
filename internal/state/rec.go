package state

import (
	"slices"
	"time"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/schemas"
)

// Group is what a voice call's participants are told of it.
type Group struct {
	ID        schemas.SIPURI   `json:"id"`
	Type      mcptt.CallType   `json:"type"`
	Criteria  string           `json:"criteria"`
	Initiator Member           `json:"initiator"`
	Priority  schemas.Priority `json:"priority"`
	// Areas are the addressed areas, by name.
	Areas []string `json:"areas,omitempty"`
	// Codec is set once there is voice. A REC begins as an alert, with none.
	Codec *mcptt.Codec `json:"codec,omitempty"`
}

// Member is a user, and the functional alias under which it takes part.
type Member struct {
	User  schemas.SIPURI `json:"user"`
	Alias schemas.SIPURI `json:"alias,omitempty"`
}

// REC is a railway emergency communication: an alert and a voice call under one group id.
type REC struct {
	Group
	Members []Member `json:"members"`
	// Remaining is the time until it is ended, if nobody ends it.
	Remaining time.Duration `json:"remaining"`
	Ended     bool          `json:"ended,omitempty"`
}

// MembershipChange is all that enters a REC of its members' movements and roles.
type MembershipChange struct {
	// Entered also has members whose alias has changed.
	Entered []Member         `json:"entered,omitempty"`
	Left    []schemas.SIPURI `json:"left,omitempty"`
}

// AppliedTo makes a new list, since a running activity may be reading the old one.
func (c MembershipChange) AppliedTo(members []Member) []Member {
	replaced := map[schemas.SIPURI]bool{}
	for _, user := range c.Left {
		replaced[user] = true
	}
	for _, member := range c.Entered {
		replaced[member.User] = true
	}
	return append(slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return replaced[m.User] }), c.Entered...)
}
