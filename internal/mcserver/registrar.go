package mcserver

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// binding is a registered user. A user has one client, and a new registration replaces the old.
// It outlives its connection until it expires, so a client that crashes comes back to its sessions.
type binding struct {
	conn    *sipnet.Conn
	contact string
	expiry  *time.Timer
	// reconnected is set from a new connection until its authorisation.
	reconnected bool
	// etag is set while the user is authorised for service.
	etag         string
	clientID     string
	aliases      map[schemas.SIPURI]mcdata.AliasState
	subscription *sipnet.Dialog
}

// account finds who registers under an identity. A partner registers as its own public service identity.
func (s *Server) account(id schemas.SIPURI) (party, schemas.Credentials) {
	if partner, ok := s.profile.Partner(id.Realm()); ok && string(id) == psi(partner.Realm) {
		return party{partner: partner.Realm}, schemas.Credentials{Username: string(partner.Realm), Password: partner.Secret}
	}
	return party{user: id}, s.users[id].SIP
}

// authenticate answers the request itself if it returns false.
func (s *Server) authenticate(p *peer, r *sipnet.Request) (party, bool) {
	who, credentials := s.account(mcdata.Identity(r.To().Address))
	if p.core {
		asserted, _ := assertedUser(r)
		if _, known := s.users[who.user]; !known || asserted != who {
			s.refuse(r, sip.StatusForbidden, "the user is unknown, or P-Asserted-Identity names another")
			return who, false
		}
		return who, true
	}
	switch answer := p.answerTo(r); {
	case answer == nil:
		r.Reply(sip.StatusUnauthorized, p.challenge(s.profile.Realm))
		return who, false
	case !proves(answer, credentials, s.profile.Realm):
		s.refuse(r, sip.StatusForbidden, "the identity or its SIP password is wrong")
		return who, false
	}
	p.admit(who)
	return who, true
}

func (s *Server) register(p *peer, r *sipnet.Request) {
	who, proved := s.authenticate(p, r)
	if !proved {
		return
	}
	contact := r.Contact()
	if who.partner != "" || contact == nil {
		r.Reply(sip.StatusOK)
		return
	}
	expires, ok := mcdata.ParseSeconds(contact.Params.GetOr("expires", sipnet.Value(r.Request, "Expires")))
	if !ok || expires > s.profile.MaxRegistration.Duration {
		expires = s.profile.MaxRegistration.Duration
	}
	if expires == 0 {
		s.unbind(who.user, nil)
		r.Reply(sip.StatusOK)
		return
	}
	s.bind(who.user, r.Conn, contact.Address.String(), expires)
	seconds := mcdata.Seconds(expires)
	r.Reply(sip.StatusOK, sipnet.Header("Contact", "<"+contact.Address.String()+">;expires="+seconds), sipnet.Header("Expires", seconds))
}

func (s *Server) bind(user schemas.SIPURI, conn *sipnet.Conn, contact string, expires time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.bindings[user]
	if b == nil {
		b = &binding{}
		s.bindings[user] = b
	} else {
		b.expiry.Stop()
	}
	if b.conn != conn || b.contact != contact {
		b.subscription, b.reconnected = nil, true
		// A proxy would send the dialogs' requests to the connection that is gone.
		for _, l := range s.legsOfLocked(party{user: user}) {
			l.dialog.Target = contact
		}
		s.log.Info("registered", "user", user, "contact", contact)
	}
	b.conn, b.contact = conn, contact
	var expiry *time.Timer
	expiry = time.AfterFunc(expires, func() { s.unbind(user, func(b *binding) bool { return b.expiry == expiry }) })
	b.expiry = expiry
}

// unbind ends a registration, unless due says that it has been renewed.
func (s *Server) unbind(user schemas.SIPURI, due func(*binding) bool) {
	s.mu.Lock()
	b := s.bindings[user]
	if b == nil || due != nil && !due(b) {
		s.mu.Unlock()
		return
	}
	b.expiry.Stop()
	tellOthers := s.logOffLocked(user, b)
	delete(s.bindings, user)
	s.mu.Unlock()
	s.log.Info("deregistered", "user", user)
	tellOthers()
	s.endVoice(user)
}
