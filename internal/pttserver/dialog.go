package pttserver

import (
	"cmp"
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

func (s *Server) legOf(from schemas.SIPURI, r *sipnet.Request) *leg {
	key := dialogKey{r.CallID().Value(), r.To().Params.GetOr("tag", "")}
	s.mu.Lock()
	l := s.legs[key]
	s.mu.Unlock()
	if l == nil || l.party.User != from {
		return nil
	}
	// A callee's request may overtake the handling of its 200.
	select {
	case <-l.settled:
	case <-r.Context().Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.member.leg != l || !l.dialog.Owns(r.Request) {
		return nil
	}
	return l
}

func (s *Server) inDialog(from schemas.SIPURI, r *sipnet.Request, body mcptt.Body) *refusal {
	l := s.legOf(from, r)
	switch {
	case l == nil:
		return &refusal{status: sip.StatusCallTransactionDoesNotExists}
	case r.Method == sip.BYE:
		return s.leave(l, r)
	case r.Method == sip.INVITE, r.Method == sip.UPDATE:
		return s.refresh(l, r, body)
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK)
		return nil
	}
	return &refusal{status: sip.StatusMethodNotAllowed}
}

// leave ends the call for all if the BYE asks for that, and comes from its initiator or a controller. A REC takes the right endRec.
func (s *Server) leave(l *leg, r *sipnet.Request) (refused *refusal) {
	g, forAll := l.group, mcptt.ReleasesForAll(r.Request)
	if forAll && l.emergency {
		refused = s.endREC(l.party.User, g.ID)
	}
	s.mu.Lock()
	// A BYE ends its dialog whatever the answer, so one who may not end a REC is invited again.
	s.dropLocked(l, refused == nil)
	if forAll && !l.emergency && (l.party.Preemptive || l.party.User == g.Initiator.User) {
		s.endLocked(g)
	}
	s.mu.Unlock()
	if refused == nil {
		r.Reply(sip.StatusOK)
	}
	return refused
}

// refresh answers a re-INVITE, which may bring new media addresses or new criteria.
func (s *Server) refresh(l *leg, r *sipnet.Request, body mcptt.Body) *refusal {
	if body.Media != nil && !body.Media.Has(l.codec) {
		return &refusal{sip.StatusNotAcceptableHere, mcptt.WarningNoCodec, "the call's codec is " + l.codec.Name}
	}
	s.mu.Lock()
	if criteria := body.Params().Ext.Criteria; criteria != "" {
		if refused := s.modifyLocked(l.group, l.member, criteria); refused != nil {
			s.mu.Unlock()
			return refused
		}
	}
	l.dialog.Retarget(r.Contact())
	l.take(cmp.Or(body.Media, l.media))
	answer := mcptt.Body{Info: l.group.info(l.party.User)}
	s.mu.Unlock()
	if r.Method == sip.INVITE || body.Media != nil {
		answer.Media = l.describe(l.party.Queueing)
	}
	_ = r.Respond(mcptt.With(r.Response(sip.StatusOK, l.focus()), answer))
	return nil
}

// modifyLocked is FIS 4.4.5.8. The targets in the new criteria replace those in the old.
// The initiator, the one who asks and those whom the areas brought in all stay.
func (s *Server) modifyLocked(g *group, by *member, text string) *refusal {
	if text == g.Criteria && g.isREC() {
		return nil
	}
	criteria, err := mcptt.ParseCriteria(text)
	switch mayModify := s.aliases.Granting(by.user, schemas.ModifyCall) != ""; {
	case text == g.Criteria && !mayModify:
		return nil
	case g.isREC():
		return forbid(mcptt.WarningNoModify, "the participants of a REC follow from its areas")
	case !mayModify:
		return forbid(mcptt.WarningNoModify, "no active alias has the right %s", schemas.ModifyCall)
	case err != nil:
		return forbid(mcptt.WarningNoParticipants, "%v", err)
	}
	// These passed before.
	former, _ := mcptt.ParseCriteria(g.Criteria)
	earlier := slices.Concat(former.Aliases, former.Users)
	if former.Aliases, former.Users = criteria.Aliases, criteria.Users; former.String() != criteria.String() {
		return forbid(mcptt.WarningNoParticipants, "only the target participants of a call can change")
	}
	// An earlier target that has gone out of service must not keep a new one out.
	criteria.Aliases = slices.DeleteFunc(criteria.Aliases, func(name string) bool {
		return slices.Contains(earlier, name) && len(s.aliases.Holders(s.uriOf(name))) == 0
	})
	criteria.Users = slices.DeleteFunc(criteria.Users, func(name string) bool { return slices.Contains(earlier, name) && s.users[s.uriOf(name)] == nil })
	all, refused := s.targetsLocked(criteria, false)
	if refused != nil {
		return refused
	}
	var named []*member
	for id := range all {
		if m := g.member(id); m != nil && m.declined {
			named = append(named, m)
		}
	}
	maps.Copy(all, g.addressed)
	all[g.Initiator.User], all[by.user] = g.Initiator.Alias, by.alias
	if refused := s.checkSize(all); refused != nil {
		return refused
	}
	for _, m := range named {
		m.declined = false
	}
	g.Criteria = text
	s.setMembersLocked(g, all.members())
	s.Log.Info("a call is modified", "group", g.ID, "user", by.user, "participants", len(all))
	return nil
}
