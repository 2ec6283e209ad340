package mcserver

import (
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/alias"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// permitted lists the aliases that a user may activate, here and in each partner's realm.
func (s *Server) permitted(user schemas.SIPURI) []schemas.SIPURI {
	aliases := aliasesOf(s.users[user].Aliases, s.profile.Realm)
	for _, partner := range s.profile.Partners {
		aliases = append(aliases, aliasesOf(s.users[user].Aliases, partner.Realm)...)
	}
	return aliases
}

func aliasesOf(ids []fffis.RemoteID, realm schemas.Realm) (aliases []schemas.SIPURI) {
	for _, id := range ids {
		aliases = append(aliases, mcdata.Alias(id, realm))
	}
	return aliases
}

func aliasesIn(b *binding, realm schemas.Realm) []schemas.SIPURI {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(b.aliases)), func(alias schemas.SIPURI) bool { return alias.Realm() != realm })
}

// publishAliases takes a user's whole wanted set (TS 24.282 22.2.2). The outcome goes out in a NOTIFY.
func (s *Server) publishAliases(from party, r *sipnet.Request, body mcdata.Body) {
	var wanted []schemas.SIPURI
	switch expires := sipnet.Value(r.Request, "Expires"); {
	case expires != "0" && expires != mcdata.Forever:
		r.Reply(sip.StatusIntervalToBrief, sipnet.Header("Min-Expires", mcdata.Forever))
		return
	case body.Presence == nil:
		r.Malformed("the presence document is missing")
		return
	case expires != "0":
		wanted = body.Presence.Wanted()
	}
	if from.partner != "" {
		s.hostAliases(s.links[from.partner].partner, r, body.Presence.Entity, wanted)
		return
	}
	wanted = s.aliases.Permitted(s.users[from.user], s.permitted(from.user), wanted)
	s.mu.Lock()
	b := s.servedLocked(from.user)
	var partners []schemas.Realm
	if b != nil {
		partners = s.setAliasesLocked(from.user, b, wanted, body.Presence.Tuple.Status.TakeOver)
	}
	s.mu.Unlock()
	if b == nil {
		s.refuse(r, sip.StatusForbidden, mcdata.WarningAuthorisation)
		return
	}
	r.Reply(sip.StatusOK, sipnet.Header("Expires", sipnet.Value(r.Request, "Expires")))
	s.notifyAliases(from.user, body.Presence.RequestID)
	for _, realm := range partners {
		go s.shareAliases(s.links[realm], from.user)
	}
}

// setAliasesLocked returns the partners whose aliases are concerned.
func (s *Server) setAliasesLocked(user schemas.SIPURI, b *binding, wanted []schemas.SIPURI, takeOver bool) (partners []schemas.Realm) {
	touch := func(alias schemas.SIPURI) {
		if realm := alias.Realm(); realm != s.profile.Realm && !slices.Contains(partners, realm) {
			partners = append(partners, realm)
		}
	}
	for alias := range b.aliases {
		touch(alias)
		s.aliases.Release(alias, user)
	}
	b.aliases = map[schemas.SIPURI]mcdata.AliasState{}
	for _, alias := range wanted {
		touch(alias)
		if alias.Realm() != s.profile.Realm {
			b.aliases[alias] = mcdata.Activating
			continue
		}
		state, displaced := s.aliases.Claim(alias, user, takeOver)
		if state != "" {
			b.aliases[alias] = state
		}
		for _, former := range displaced {
			s.log.Info("an alias was taken over", "alias", alias, "user", user, "from", former)
			// A partner's user has no binding here.
			if theirs := s.bindings[former]; theirs != nil {
				delete(theirs.aliases, alias)
				go s.notifyAliases(former, "")
			}
		}
	}
	return partners
}

// hostAliases activates aliases of this realm for a partner's user (FIS 2.1.2.1.16).
func (s *Server) hostAliases(partner schemas.Partner, r *sipnet.Request, entity schemas.SIPURI, wanted []schemas.SIPURI) {
	permitted := aliasesOf(partner.Aliases, s.profile.Realm)
	user, err := mcdata.ParseURI(string(entity))
	if err != nil || user.Realm() != partner.Realm || slices.ContainsFunc(wanted, func(a schemas.SIPURI) bool { return !slices.Contains(permitted, a) }) {
		s.refuse(r, sip.StatusForbidden, "the partner's user may not activate these aliases")
		return
	}
	held := false
	s.mu.Lock()
	for _, alias := range permitted {
		if !slices.Contains(wanted, alias) {
			s.aliases.Release(alias, user)
		} else if state, _ := s.aliases.Claim(alias, user, false); state != mcdata.Activated {
			held = true
		}
	}
	s.mu.Unlock()
	if held {
		s.refuse(r, sip.StatusForbidden, "another user holds one of these aliases")
		return
	}
	r.Reply(sip.StatusOK)
}

// shareAliases tells a partner which of its aliases a user wants now.
func (s *Server) shareAliases(l *link, user schemas.SIPURI) {
	l.sharing.Lock()
	defer l.sharing.Unlock()
	realm := l.partner.Realm
	var wanted []schemas.SIPURI
	var clientID string
	s.mu.Lock()
	if b := s.servedLocked(user); b != nil {
		wanted, clientID = aliasesIn(b, realm), b.clientID
	}
	s.mu.Unlock()
	dialog := sipnet.NewDialog(psi(s.profile.Realm), psi(realm), psi(realm))
	request := dialog.Next(sip.PUBLISH, sipnet.Header("Event", mcdata.PresenceEvent), sipnet.Header("Expires", mcdata.Forever))
	body := mcdata.Body{Info: &mcdata.Info{RequestURI: mcdata.URI(user)}, Presence: mcdata.NewPresence(user, clientID, "", wanted)}
	if _, err := s.send(party{partner: realm}, mcdata.With(request, body)); err != nil {
		s.log.Warn("a partner did not take a user's aliases", "realm", realm, "user", user, "error", err)
		return
	}
	s.mu.Lock()
	if b := s.servedLocked(user); b != nil {
		for _, alias := range wanted {
			if _, still := b.aliases[alias]; still {
				b.aliases[alias] = mcdata.Activated
			}
		}
	}
	s.mu.Unlock()
	go s.notifyAliases(user, "")
}

// subscribeAliases follows a user's own aliases. A question about another user or an alias is answered once (FIS 3.1.3.4).
func (s *Server) subscribeAliases(user schemas.SIPURI, r *sipnet.Request, about schemas.SIPURI) {
	about, expires := alias.Question(user, about, r)
	response := r.Response(sip.StatusOK, sipnet.Header("Expires", expires), r.Conn.Contact("mcdata", ""))
	dialog := sipnet.CalleeDialog(r.Request, response)
	s.mu.Lock()
	b := s.servedLocked(user)
	answer, allowed := s.aliases.Interrogate(user, about)
	if b != nil && expires != "0" {
		b.subscription = &dialog
	}
	s.mu.Unlock()
	switch {
	case b == nil:
		s.refuse(r, sip.StatusForbidden, mcdata.WarningAuthorisation)
	case !allowed:
		s.refuse(r, sip.StatusForbidden, "no active alias has the right "+string(schemas.Interrogate))
	case r.Respond(response) != nil:
	case expires != "0":
		s.notifyAliases(user, "")
	default:
		request := dialog.Next(sip.NOTIFY, sipnet.Header("Event", mcdata.PresenceEvent), sipnet.Header("Subscription-State", "terminated;reason=noresource"))
		_, _ = s.send(party{user: user}, mcdata.With(request, mcdata.Body{Holdings: answer}))
	}
}

func (s *Server) notifyAliases(user schemas.SIPURI, requestID string) {
	s.mu.Lock()
	b := s.servedLocked(user)
	if b == nil || b.subscription == nil {
		s.mu.Unlock()
		return
	}
	presence := mcdata.NewStatus(user, b.clientID, requestID, b.aliases)
	request := b.subscription.Next(sip.NOTIFY, sipnet.Header("Event", mcdata.PresenceEvent), sipnet.Header("Subscription-State", "active"))
	s.mu.Unlock()
	// A client that misses this subscribes again when it registers again.
	_, _ = s.send(party{user: user}, mcdata.With(request, mcdata.Body{Presence: presence}))
}
