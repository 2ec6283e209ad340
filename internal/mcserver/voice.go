package mcserver

import (
	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// Voice is an MCPTT server, which shares this server's registrar and connections.
type Voice interface {
	Handle(from schemas.SIPURI, r *sipnet.Request)
	// LogOff is called, with no lock held, for a user whose registration has ended or who has migrated.
	LogOff(user schemas.SIPURI)
}

// Host has MCPTT requests served.
func (s *Server) Host(voice Voice) { s.voice.Store(&voice) }

func (s *Server) passToVoice(p *peer, r *sipnet.Request) {
	from, ok := p.sender(r)
	if p.core && !ok && r.InDialog() {
		// A core asserts an identity only in the request that opens a dialog.
		from, ok = party{user: mcdata.Identity(r.From().Address)}, true
	}
	switch voice := s.voice.Load(); {
	case !ok || from.user == "":
		s.refuse(r, sip.StatusForbidden, "the sender has not registered on this connection as a user")
	case voice == nil:
		s.refuse(r, sip.StatusForbidden, mcptt.WarningUnsupported)
	default:
		(*voice).Handle(from.user, r)
	}
}

func (s *Server) endVoice(user schemas.SIPURI) {
	if voice := s.voice.Load(); voice != nil {
		(*voice).LogOff(user)
	}
}

// Route is where a registered user takes requests. The connection is nil if there is no such place.
func (s *Server) Route(user schemas.SIPURI) (conn *sipnet.Conn, contact string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.bindings[user]; b != nil && !b.conn.Closed() {
		return b.conn, b.contact
	}
	return nil, ""
}
