package pttserver

import (
	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// group is a REC or another ad hoc group call. Server.mu guards it.
type group struct {
	state.Group
	arbiter *floor.Arbiter
	members map[schemas.SIPURI]*member
	// calling has the users whose own INVITE is being answered, and who need no invitation.
	calling map[schemas.SIPURI]bool
	// changed is closed and replaced at each change.
	changed chan struct{}
	// answered is set once the caller is in.
	answered, ended bool
	// addressed are those whom the areas of a call other than a REC have brought in.
	addressed roster
	emergency
}

func (g *group) isREC() bool { return g.Type == mcptt.REC }

func (s *Server) addGroupLocked(plan state.Group) *group {
	g := &group{
		Group: plan, arbiter: floor.NewArbiter(s.voice.Floor, plan.Type == mcptt.REC),
		members: map[schemas.SIPURI]*member{}, calling: map[schemas.SIPURI]bool{}, changed: make(chan struct{}),
	}
	s.groups[g.ID] = g
	return g
}

// member is a user's part in a group, or nil if it has none.
func (g *group) member(id schemas.SIPURI) *member {
	if m := g.members[id]; m != nil && m.wanted {
		return m
	}
	return nil
}

// setMembersLocked starts to bring newcomers in and to release the others.
func (s *Server) setMembersLocked(g *group, members []state.Member) {
	wanted := make(map[schemas.SIPURI]bool, len(members))
	for _, each := range members {
		wanted[each.User] = true
		m := g.members[each.User]
		if m == nil {
			m = &member{user: each.User, wake: make(chan struct{}, 1), interrupt: func() {}}
			g.members[each.User] = m
			go s.attend(g, m)
		}
		if !m.wanted {
			m.wanted, m.declined = true, false
		}
		if m.alias != each.Alias && m.leg != nil {
			// Its floor priority goes with its role, so it is invited again.
			m.parting = m.leg
			s.closeLocked(m.leg)
		}
		m.alias = each.Alias
		m.nudge()
	}
	for id, m := range g.members {
		if m.wanted && !wanted[id] {
			if m.wanted = false; m.leg != nil {
				m.parting = m.leg
				s.closeLocked(m.leg)
			}
			m.interrupt()
			m.nudge()
		}
	}
	s.changedLocked(g, nil)
}

// changedLocked wakes a member, if there is one, and all who watch the group. A call that nobody is left to talk to ends.
func (s *Server) changedLocked(g *group, m *member) {
	if m != nil {
		m.nudge()
	}
	close(g.changed)
	g.changed = make(chan struct{})
	if !g.isREC() && !g.ended && !g.hasAtLeast(2, func(m *member) bool { return !m.declined }) {
		s.endLocked(g)
	}
}

func (g *group) hasAtLeast(count int, test func(*member) bool) bool {
	for _, m := range g.members {
		if m.wanted && test(m) {
			if count--; count == 0 {
				return true
			}
		}
	}
	return false
}

func (s *Server) endLocked(g *group) {
	if g.ended {
		return
	}
	g.ended = true
	delete(s.groups, g.ID)
	delete(s.recs, g.ID)
	s.setMembersLocked(g, nil)
	s.Log.Info("a call has ended", "group", g.ID, "type", g.Type)
}

// info tells a participant what the group is.
func (g *group) info(to schemas.SIPURI) *mcptt.Info {
	return &mcptt.Info{
		RequestURI: mcptt.URI(to), CallingUser: mcptt.URI(g.Initiator.User), Group: mcptt.URI(g.ID),
		Ext: mcptt.InfoExt{CallerAlias: mcptt.URI(g.Initiator.Alias), Priority: g.Priority, Criteria: g.Criteria},
	}
}
