package pttserver

import (
	"crypto/rand"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// user is authorised for MCPTT. It keeps its aliases and its location through a loss of coverage, until its registration ends.
type user struct {
	id schemas.SIPURI
	// notifying keeps the NOTIFY requests for aliases in order.
	notifying sync.Mutex

	// Server.mu guards the rest.
	etag, clientID string
	// conn and contact are those of its last authorisation.
	conn    *sipnet.Conn
	contact string
	// aliases is nil until the client has published them.
	aliases      map[schemas.SIPURI]mcdata.AliasState
	subscription *sipnet.Dialog
	location     *mcptt.Location
	// placed is set once a location has told which areas it is in.
	placed bool
	areas  []*area
}

// authorise is service authorisation by PUBLISH (TS 24.379 7.3.3), and logging off.
func (s *Server) authorise(id schemas.SIPURI, r *sipnet.Request, info mcptt.Info) *refusal {
	if sipnet.Value(r.Request, "Expires") == "0" {
		s.mu.Lock()
		current := s.users[id] != nil && s.users[id].etag == sipnet.Value(r.Request, "SIP-If-Match")
		s.mu.Unlock()
		if !current {
			return &refusal{status: statusStaleTag}
		}
		s.LogOff(id)
		r.Reply(sip.StatusOK, sipnet.Header("Expires", "0"))
		return nil
	}
	if warning := s.Registrar.Admit(id, string(info.AccessToken), idms.VoiceScope); warning != "" {
		return &refusal{status: sip.StatusForbidden, warning: warning}
	}
	etag := rand.Text()
	s.mu.Lock()
	// Under the lock, so that a registration that ends from here on finds the user.
	conn, contact := s.Registrar.Route(id)
	if conn == nil {
		s.mu.Unlock()
		return forbid(mcdata.WarningAuthorisation, "the registration has ended")
	}
	u := s.users[id]
	if u == nil {
		u = &user{id: id}
		s.users[id] = u
	}
	renewed := u.conn == conn && u.contact == contact
	u.etag, u.clientID, u.conn, u.contact = etag, string(info.ClientID), conn, contact
	if !renewed {
		u.subscription = nil
		s.startOverLocked(id)
	}
	s.mu.Unlock()
	s.Log.Info("authorised for MCPTT", "user", id, "renewed", renewed)
	r.Reply(sip.StatusOK, sipnet.Header("SIP-ETag", etag), sipnet.Header("Expires", mcdata.Forever))
	if !renewed {
		// A client that misses it has lost its connection, and comes back.
		_ = s.tell(id, mcptt.Body{Location: &mcptt.LocationInfo{Configuration: &s.voice.Reporting}})
	}
	return nil
}

// LogOff ends a user's service, with its aliases, its location and its part in any call.
func (s *Server) LogOff(id schemas.SIPURI) {
	s.mu.Lock()
	u := s.users[id]
	if u != nil {
		for alias := range u.aliases {
			s.aliases.Release(alias, id)
		}
		u.moveTo(nil)
		delete(s.users, id)
		for _, g := range s.recs {
			delete(g.awaited, id)
		}
		s.startOverLocked(id)
		s.reconsiderLocked(id)
	}
	s.mu.Unlock()
	if u != nil {
		s.Log.Info("logged off from MCPTT", "user", id)
		s.Registrar.Depart(id)
	}
}

// startOverLocked takes it that a user's client knows nothing of its calls. It is alerted and invited to its RECs again.
func (s *Server) startOverLocked(id schemas.SIPURI) {
	for _, g := range s.groups {
		if m := g.members[id]; m != nil {
			m.alerted, m.declined = false, m.declined && !g.isREC()
			m.interrupt()
			s.dropLocked(m.leg, !g.isREC())
			s.changedLocked(g, m)
		}
	}
}
