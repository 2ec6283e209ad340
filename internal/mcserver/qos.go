package mcserver

import (
	"strconv"

	"github.com/frmcs/frmcs/internal/n5"
)

// askForQoSLocked makes the PCF match a session, for each end that is a user of this domain (TS 103 765-1 8.1).
// The afAppId is the requested priority.
func (s *Server) askForQoSLocked(either *leg) {
	for _, l := range []*leg{either, either.other} {
		var needs []n5.Need
		if own, far := l.media.Address, l.other.media.Address; s.legs[l.key()] == l && l.party.user != "" && own.IsValid() && far.IsValid() {
			needs = []n5.Need{{
				AppID: strconv.Itoa(int(l.priority)), Priority: n5.NormalPriority, UE: own.Addr(), UEPort: own.Port(), Peer: far.Addr(), PeerPort: far.Port(),
			}}
		}
		s.qos.Replace(l.needs, needs)
		l.needs = needs
	}
}
