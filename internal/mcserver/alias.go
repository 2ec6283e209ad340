package mcserver

import (
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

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
		for _, entry := range body.Presence.Tuple.Status.Aliases {
			wanted = append(wanted, entry.ID)
		}
	}
	if from.partner != "" {
		s.hostAliases(s.links[from.partner].partner, r, body.Presence.Entity, wanted)
		return
	}
	permitted := s.permitted(from.user)
	wanted = slices.DeleteFunc(wanted, func(alias schemas.SIPURI) bool { return !slices.Contains(permitted, alias) })
	s.mu.Lock()
	b := s.servedLocked(from.user)
	var partners []schemas.Realm
	if b != nil {
		partners = s.setAliasesLocked(from.user, b, wanted)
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
func (s *Server) setAliasesLocked(user schemas.SIPURI, b *binding, wanted []schemas.SIPURI) (partners []schemas.Realm) {
	touch := func(alias schemas.SIPURI) {
		if realm := alias.Realm(); realm != s.profile.Realm && !slices.Contains(partners, realm) {
			partners = append(partners, realm)
		}
	}
	for alias := range b.aliases {
		touch(alias)
		s.holdLocked(alias, user, false)
	}
	b.aliases = map[schemas.SIPURI]mcdata.AliasState{}
	for _, alias := range wanted {
		touch(alias)
		b.aliases[alias] = mcdata.Activating
		if alias.Realm() == s.profile.Realm {
			b.aliases[alias] = mcdata.Activated
			s.holdLocked(alias, user, true)
		}
	}
	return partners
}

func (s *Server) holdLocked(alias, user schemas.SIPURI, holds bool) {
	holders := slices.DeleteFunc(s.holders[alias], func(holder schemas.SIPURI) bool { return holder == user })
	if holds {
		holders = append(holders, user)
	}
	if s.holders[alias] = holders; len(holders) == 0 {
		delete(s.holders, alias)
	}
}

// hostAliases activates aliases of this realm for a partner's user (FIS 2.1.2.1.16).
func (s *Server) hostAliases(partner schemas.Partner, r *sipnet.Request, entity schemas.SIPURI, wanted []schemas.SIPURI) {
	permitted := aliasesOf(partner.Aliases, s.profile.Realm)
	user, err := mcdata.ParseURI(string(entity))
	if err != nil || user.Realm() != partner.Realm || slices.ContainsFunc(wanted, func(a schemas.SIPURI) bool { return !slices.Contains(permitted, a) }) {
		s.refuse(r, sip.StatusForbidden, "the partner's user may not activate these aliases")
		return
	}
	s.mu.Lock()
	for _, alias := range permitted {
		s.holdLocked(alias, user, slices.Contains(wanted, alias))
	}
	s.mu.Unlock()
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

func (s *Server) subscribeAliases(user schemas.SIPURI, r *sipnet.Request) {
	response := r.Response(sip.StatusOK, sipnet.Header("Expires", mcdata.Forever), r.Conn.Contact("mcdata", ""))
	s.mu.Lock()
	b := s.servedLocked(user)
	if b != nil {
		b.subscription = new(sipnet.CalleeDialog(r.Request, response))
	}
	s.mu.Unlock()
	if b == nil {
		s.refuse(r, sip.StatusForbidden, mcdata.WarningAuthorisation)
	} else if r.Respond(response) == nil {
		s.notifyAliases(user, "")
	}
}

func (s *Server) notifyAliases(user schemas.SIPURI, requestID string) {
	s.mu.Lock()
	b := s.servedLocked(user)
	if b == nil || b.subscription == nil {
		s.mu.Unlock()
		return
	}
	presence := mcdata.NewPresence(user, b.clientID, requestID, slices.Sorted(maps.Keys(b.aliases)))
	for i, entry := range presence.Tuple.Status.Aliases {
		presence.Tuple.Status.Aliases[i].State = b.aliases[entry.ID]
	}
	request := b.subscription.Next(sip.NOTIFY, sipnet.Header("Event", mcdata.PresenceEvent), sipnet.Header("Subscription-State", "active"))
	s.mu.Unlock()
	// A client that misses this subscribes again when it registers again.
	_, _ = s.send(party{user: user}, mcdata.With(request, mcdata.Body{Presence: presence}))
}
