package pttserver

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// This file is how a REC begins and ends. Its workflow decides what holds, and Apply takes that.

// raiseAlert is FIS 4.3.6.5.
func (s *Server) raiseAlert(u *user, r *sipnet.Request, body mcptt.Body) *refusal {
	s.takeReport(u, body.Location)
	g, refused := s.startREC(u, body.Params())
	if refused != nil {
		return refused
	}
	s.mu.Lock()
	info := g.info(u.id)
	s.mu.Unlock()
	_ = r.Respond(mcptt.With(r.Response(sip.StatusOK), mcptt.Body{Info: info}))
	return nil
}

// startREC returns once the REC is durable. A caller who repeats itself gets the REC that it has.
func (s *Server) startREC(u *user, info mcptt.Info) (*group, *refusal) {
	s.mu.Lock()
	plan, _, areas, refused := s.planLocked(u, info)
	if refused == nil && plan.Type != mcptt.REC {
		refused = forbid(mcptt.WarningNoParticipants, "an alert must have the call type %s", mcptt.REC)
	}
	for _, g := range s.recs {
		if refused == nil && g.Initiator.User == u.id && slices.Equal(g.Areas, plan.Areas) {
			s.mu.Unlock()
			<-g.started
			return g, g.failure
		}
	}
	if refused == nil {
		refused = s.checkRoomLocked(plan)
	}
	if refused != nil {
		s.mu.Unlock()
		return nil, refused
	}
	g := s.addRECLocked(plan)
	g.due, g.following = s.addressedLocked(mcptt.REC, areas), true
	g.due[u.id] = plan.Initiator.Alias
	rec := state.REC{Group: plan, Members: g.due.members(), Remaining: s.voice.RECLifetime.Duration}
	s.mu.Unlock()

	defer close(g.started)
	if g.failure = s.record(func(ctx context.Context) error { return s.Engine.Start(ctx, rec) }); g.failure != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.endLocked(g)
		return nil, g.failure
	}
	s.Log.Info("a REC has begun", "group", plan.ID, "user", u.id, "alias", plan.Initiator.Alias, "areas", plan.Areas, "participants", len(rec.Members))
	return g, nil
}

// record outlasts the request that asked for it: a client that goes away must not leave a step half taken.
func (s *Server) record(call func(context.Context) error) *refusal {
	ctx, cancel := context.WithTimeout(s.ctx, engineTimeout)
	defer cancel()
	switch err := call(ctx); {
	case err == nil:
		return nil
	case state.SessionGone.Caused(err):
		return noSuchGroup
	default:
		s.Log.Error("the engine did not record a REC", "error", err)
		return &refusal{status: sip.StatusInternalServerError, reason: "the domain cannot record the REC"}
	}
}

var noSuchGroup = &refusal{status: sip.StatusNotFound, warning: mcptt.WarningNoGroup}

func (s *Server) addRECLocked(plan state.Group) *group {
	g := s.addGroupLocked(plan)
	g.started, g.unsent, g.pending = make(chan struct{}), make(chan struct{}, 1), roster{}
	for _, name := range plan.Areas {
		// The profile may have lost an area since a restart.
		if a := s.areas.addressed[name]; a != nil {
			g.areas = append(g.areas, a)
		}
	}
	s.recs[g.ID] = g
	go s.forwardChanges(g)
	return g
}

// Apply starts to make the participants' clients match a REC, and returns at once.
func (s *Server) Apply(rec state.REC) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.recs[rec.ID]
	if rec.Ended {
		if g != nil {
			s.endLocked(g)
		}
		return
	}
	if g == nil {
		g = s.addRECLocked(rec.Group)
		close(g.started)
		time.AfterFunc(s.voice.Recovery.Duration, func() { s.stopAwaiting(g) })
		s.Log.Info("a REC is resumed", "group", rec.ID, "participants", len(rec.Members))
	}
	if !g.following {
		g.due = roster{}
		for _, m := range rec.Members {
			g.due[m.User] = m.Alias
		}
		g.awaited = maps.Clone(g.due)
	}
	g.Codec = rec.Codec
	s.setMembersLocked(g, rec.Members)
}

// cancelAlert is FIS 4.3.6.9. The voice call ends with the alert.
func (s *Server) cancelAlert(u *user, r *sipnet.Request, id schemas.SIPURI) *refusal {
	refused := s.endREC(u.id, id)
	if refused == nil {
		r.Reply(sip.StatusOK)
	}
	return refused
}

func (s *Server) endREC(by, id schemas.SIPURI) *refusal {
	s.mu.Lock()
	g := s.recs[id]
	allowed := g != nil && s.aliases.Find(by, func(_ schemas.SIPURI, role schemas.Role) bool {
		return role.Has(schemas.EndREC) && (role.Controller || g.member(by) != nil)
	}) != ""
	s.mu.Unlock()
	switch {
	case g == nil:
		return noSuchGroup
	case !allowed:
		return forbid(mcptt.WarningNotAuthorised, "no active alias has the right %s for this REC", schemas.EndREC)
	}
	return s.record(func(ctx context.Context) error { return s.Engine.End(ctx, id, by) })
}
