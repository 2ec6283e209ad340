package mcserver

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
)

// A SIP core is a registrar and proxy in front of the server. It authenticates the users, and names each in
// P-Asserted-Identity (RFC 3325). It passes a REGISTER on once it has stored it.

func (s *Server) isCore(remote net.Addr) bool {
	from, _ := netip.ParseAddrPort(remote.String())
	return slices.Contains(s.profile.SIPCores, from.Addr().Unmap())
}

// assertedUser takes the first SIP URI of the header, which may also have a tel URI.
func assertedUser(r *sipnet.Request) (party, bool) {
	for value := range strings.SplitSeq(sipnet.Values(r.Request, "P-Asserted-Identity"), ",") {
		var uri sip.Uri
		if _, err := sip.ParseAddressValue(strings.TrimSpace(value), &uri, nil); err == nil && uri.Scheme == "sip" && uri.User != "" {
			return party{user: mcdata.Identity(uri)}, true
		}
	}
	return party{}, false
}

// moveToCoreConnection has the users of a connection that has ended served on the core's new one.
func (s *Server) moveToCoreConnection(conn *sipnet.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.bindings {
		if b.conn.Closed() && b.conn.Remote().Addr() == conn.Remote().Addr() {
			b.conn = conn
		}
	}
}
