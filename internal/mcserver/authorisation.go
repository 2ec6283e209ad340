package mcserver

import (
	"crypto/rand"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const statusStaleTag = 412

// authorise is service authorisation by PUBLISH (TS 24.282 7.3.3), and logging off (7.3.5).
func (s *Server) authorise(user schemas.SIPURI, r *sipnet.Request, body mcdata.Body) {
	if sipnet.Value(r.Request, "Expires") == "0" {
		s.logOff(user, r)
		return
	}
	info := body.Params()
	if warning := s.Admit(user, string(info.AccessToken), idms.DataScope); warning != "" {
		s.refuse(r, sip.StatusForbidden, warning)
		return
	}
	etag := rand.Text()
	s.mu.Lock()
	b := s.bindings[user]
	renewed := b != nil && b.etag != "" && !b.reconnected
	if b != nil {
		b.etag, b.clientID, b.reconnected = etag, string(info.ClientID), false
	}
	s.mu.Unlock()
	if b == nil {
		s.refuse(r, sip.StatusForbidden, "the registration has ended")
		return
	}
	s.log.Info("authorised", "user", user, "renewed", renewed)
	r.Reply(sip.StatusOK, sipnet.Header("SIP-ETag", etag), sipnet.Header("Expires", mcdata.Forever))
	if !renewed {
		go s.probe(party{user: user})
	}
}

// Admit checks a user's token for a service and, for a visitor, asks its home. It returns the warning of a refusal.
func (s *Server) Admit(user schemas.SIPURI, token, scope string) (warning string) {
	if owner, err := s.tokens.Verify(token, scope); err != nil || owner != user {
		return mcdata.WarningAuthorisation
	}
	if s.users[user].PrimaryID != "" {
		if err := s.askHome(user); err != nil {
			s.log.Warn("the home domain did not authorise a visitor", "user", user, "error", err)
			return mcdata.WarningPartner
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.migrated, user)
	return ""
}

// Depart tells a visitor's home that the visitor has left.
func (s *Server) Depart(user schemas.SIPURI) {
	if s.users[user].PrimaryID != "" {
		go s.tellHomeOfDeparture(user)
	}
}

func (s *Server) logOff(user schemas.SIPURI, r *sipnet.Request) {
	s.mu.Lock()
	b := s.bindings[user]
	if b == nil || b.etag == "" || b.etag != sipnet.Value(r.Request, "SIP-If-Match") {
		s.mu.Unlock()
		r.Reply(statusStaleTag)
		return
	}
	tellOthers := s.logOffLocked(user, b)
	s.mu.Unlock()
	tellOthers()
	r.Reply(sip.StatusOK, sipnet.Header("Expires", "0"))
}

// logOffLocked ends a user's service. The function that it returns ends the user's sessions and tells
// the partners, and runs without the lock.
func (s *Server) logOffLocked(user schemas.SIPURI, b *binding) (tellOthers func()) {
	authorised := b.etag != ""
	b.etag, b.subscription = "", nil
	partners := s.setAliasesLocked(user, b, nil, false)
	legs := s.legsOfLocked(party{user: user})
	return func() {
		for _, l := range legs {
			s.end(l, l.other, mcdata.BearerLost.Header())
		}
		for _, realm := range partners {
			go s.shareAliases(s.links[realm], user)
		}
		if authorised {
			s.Depart(user)
		}
	}
}

// servedLocked is a user's binding if the user is authorised for service.
func (s *Server) servedLocked(user schemas.SIPURI) *binding {
	if b := s.bindings[user]; b != nil && b.etag != "" {
		return b
	}
	return nil
}
