package pttserver

import (
	"context"
	"maps"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// gatherTime is how long a caller's answer waits for further callees, so that they hear its first words.
const gatherTime = time.Second

// call answers an INVITE that starts a call, adds the voice to an alert, or joins a call again (TS 24.379 clause 17).
func (s *Server) call(u *user, r *sipnet.Request, body mcptt.Body) *refusal {
	info := body.Params()
	if body.Media == nil {
		return &refusal{status: sip.StatusNotAcceptableHere, reason: "the SDP offer is missing"}
	}
	s.takeReport(u, body.Location)
	g, refused := s.groupFor(u, r, info, body.Media.Codecs[0])
	if refused != nil {
		return refused
	}
	s.mu.Lock()
	m, silent := g.member(u.id), g.Codec == nil
	switch {
	case m == nil && g.due[u.id] == "":
		refused = forbid(mcptt.WarningNotAMember, "the caller does not meet the group's criteria")
	case !silent && !body.Media.Has(*g.Codec):
		refused = &refusal{sip.StatusNotAcceptableHere, mcptt.WarningNoCodec, "the call's codec is " + g.Codec.Name}
	}
	fresh := silent || m != nil && m.leg == nil && g.calling[u.id]
	g.calling[u.id] = true
	s.mu.Unlock()
	defer s.stopCalling(g, u.id)
	if refused == nil && silent {
		<-g.started
		refused = s.record(func(ctx context.Context) error { return s.Engine.AddVoice(ctx, g.ID, body.Media.Codecs[0]) })
	}
	if refused != nil {
		return refused
	}
	if fresh {
		s.gather(r.Context(), g, u.id)
	}
	return s.answer(g, u, r, body.Media)
}

// stopCalling has a REC invite a caller whose own INVITE has come to nothing. Any other call takes it as gone.
func (s *Server) stopCalling(g *group, id schemas.SIPURI) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(g.calling, id)
	m := g.member(id)
	if m == nil || m.leg != nil {
		return
	}
	m.declined = m.declined || !g.isREC()
	if s.changedLocked(g, m); !g.isREC() && !g.answered {
		s.endLocked(g)
	}
}

// groupFor finds the group that an INVITE names, or makes the one that its criteria describe.
func (s *Server) groupFor(u *user, r *sipnet.Request, info mcptt.Info, codec mcptt.Codec) (*group, *refusal) {
	if id := s.groupNamed(r, info.RequestURI.SIP()); id != "" {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.groups[id] == nil {
			return nil, noSuchGroup
		}
		return s.groups[id], nil
	}
	if info.SessionType != mcptt.AdHoc {
		return nil, forbid("", "only the session type %s is served", mcptt.AdHoc)
	}
	if c, _ := mcptt.ParseCriteria(info.Ext.Criteria); c.Type == mcptt.REC {
		return s.startREC(u, info)
	}
	return s.startCall(u, info, codec)
}

// groupNamed takes a group's id from the body, or from a Request-URI that is its session identity.
func (s *Server) groupNamed(r *sipnet.Request, inBody schemas.SIPURI) schemas.SIPURI {
	if uri := r.Recipient; inBody == "" && strings.HasPrefix(uri.User, mcptt.ServiceUser+"-") {
		uri.Host = string(s.Profile.Realm)
		return mcdata.Identity(uri)
	}
	return inBody
}

// startCall is FIS 4.4.5.1 to 4.4.5.5.
func (s *Server) startCall(u *user, info mcptt.Info, codec mcptt.Codec) (*group, *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	plan, criteria, areas, refused := s.planLocked(u, info)
	if refused != nil {
		return nil, refused
	}
	addressed := s.addressedLocked(plan.Type, areas)
	all, refused := s.targetsLocked(criteria, plan.Type == mcptt.ControllerToController)
	if refused != nil {
		return nil, refused
	}
	maps.Copy(all, addressed)
	all[u.id] = plan.Initiator.Alias
	if refused := s.checkSize(all); refused != nil {
		return nil, refused
	}
	if refused := s.checkRoomLocked(plan); refused != nil {
		return nil, refused
	}
	plan.Codec = &codec
	g := s.addGroupLocked(plan)
	g.addressed, g.calling[u.id] = addressed, true
	s.setMembersLocked(g, all.members())
	s.Log.Info("a call has begun", "group", g.ID, "type", g.Type, "user", u.id, "priority", g.Priority, "participants", len(all))
	return g, nil
}

func (s *Server) checkSize(all roster) *refusal {
	switch {
	case len(all) < 2:
		return forbid(mcptt.WarningNoParticipants, "nobody else in service meets the criteria")
	case len(all) > s.voice.MaxParticipants:
		return forbid(mcptt.WarningTooMany, "%d meet the criteria, and maxParticipants is %d", len(all), s.voice.MaxParticipants)
	}
	return nil
}

// gather waits until all callees have answered, or for gatherTime. That starts at once in a REC, and otherwise with the first to join.
func (s *Server) gather(ctx context.Context, g *group, caller schemas.SIPURI) {
	var limit <-chan time.Time
	for {
		s.mu.Lock()
		ringing := g.hasAtLeast(1, func(m *member) bool { return m.user != caller && m.leg == nil && !m.declined })
		if limit == nil && (g.isREC() || g.hasAtLeast(1, func(m *member) bool { return m.leg != nil })) {
			limit = time.After(gatherTime)
		}
		changed := g.changed
		s.mu.Unlock()
		if !ringing {
			return
		}
		select {
		case <-changed:
		case <-limit:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) answer(g *group, u *user, r *sipnet.Request, offer *mcptt.Media) *refusal {
	s.mu.Lock()
	m := g.member(u.id)
	s.mu.Unlock()
	nobody := &refusal{status: sip.StatusTemporarilyUnavailable, reason: "nobody has answered, or the call has ended"}
	if m == nil {
		return nobody
	}
	l, err := s.openLeg(g, m, r.Conn)
	if err != nil {
		return &refusal{status: sip.StatusServiceUnavailable, reason: err.Error()}
	}
	defer close(l.settled)
	response := r.Response(sip.StatusOK, l.focus())
	s.mu.Lock()
	l.dialog = sipnet.CalleeDialog(r.Request, response)
	if !m.wanted || !offer.Has(l.codec) || r.Context().Err() != nil {
		s.closeLocked(l)
		s.mu.Unlock()
		return nobody
	}
	if m.interrupt(); m.leg != nil {
		m.parting = m.leg
		s.closeLocked(m.leg)
		m.nudge()
	}
	l.take(offer)
	s.joinLocked(l)
	g.answered = true
	info, media := g.info(u.id), l.describe(offer.Queueing)
	s.mu.Unlock()
	if media.ImplicitRequest = offer.ImplicitRequest; r.Respond(mcptt.With(response, mcptt.Body{Media: media, Info: info})) != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.dropLocked(l, !g.isREC())
	} else if offer.ImplicitRequest {
		g.arbiter.Handle(l.party, floor.Message{Kind: floor.Request, Priority: offer.Priority})
	}
	return nil
}
