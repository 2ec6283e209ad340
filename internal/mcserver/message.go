package mcserver

import (
	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
)

// takeMessage passes an MCData MESSAGE to the service that it is for.
func (s *Server) takeMessage(from party, r *sipnet.Request, body mcdata.Body) {
	switch {
	case body.Signalling != nil:
		s.shortData(from, r, body)
	case from.partner != "":
		s.migrationMessage(from.partner, r, body.Params())
	default:
		s.refuse(r, sip.StatusForbidden, "the request-type of this MESSAGE is not served")
	}
}
