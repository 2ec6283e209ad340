// Package tunnel is the user plane: GRE-in-UDP tunnels (RFC 8086, 3GPP TS 24.582 13.1.2) on a TUN
// device, with the Trackside Application Network NAT (TS 103 765-4 5.4.1).
package tunnel

import (
	"net/netip"
	"slices"

	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/tun"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// DeviceMTU is the largest packet that an application may send.
	DeviceMTU = tun.MTU

	greHeaderLen = 4
	udpHeaderLen = 8
)

// ID names a tunnel.
type ID string

// Pair is a session's two addresses: that of the application at this gateway and that of the other.
// In a host-to-network session the network's end is not set.
type Pair struct {
	Near netip.Addr `json:"near,omitzero"`
	Far  netip.Addr `json:"far,omitzero"`
}

// Spec is all that is needed to build a tunnel. Workflows keep it.
type Spec struct {
	Local netip.AddrPort `json:"local"`
	Peer  netip.AddrPort `json:"peer,omitzero"`
	// PeerSourcePort is the port that the peer sends from.
	PeerSourcePort uint16 `json:"peerSourcePort,omitempty"`
	PathMTU        int    `json:"pathMtu"`
	// PathUnit is the largest packet that the path carries in one piece, if that is below PathMTU. TCP is held to it.
	PathUnit int `json:"pathUnit,omitempty"`
	// DSCP marks the outer packets.
	DSCP schemas.DSCP `json:"dscp,omitempty"`

	// Inside is the pair on the application network, where Far is a virtual address.
	Inside Pair `json:"inside"`
	// Wire is the pair inside the tunnel. It differs from Inside at the end that does the NAT.
	// If it is empty, the first packet from the peer sets it.
	Wire Pair `json:"wire"`
	// Network stands in for the unset address of a host-to-network session.
	Network []netip.Prefix `json:"network,omitempty"`
}

// wireMTU is the largest packet inside the tunnel. On a narrow path the outer packet is fragmented instead.
func (s *Spec) wireMTU() int {
	return max(packet.MinIPv6MTU, s.PathMTU-s.overhead())
}

// tcpMTU is the size that TCP's packets inside the tunnel are held to.
func (s *Spec) tcpMTU() int {
	if s.PathUnit == 0 {
		return s.wireMTU()
	}
	return min(s.wireMTU(), s.PathUnit-s.overhead())
}

func (s *Spec) overhead() int { return packet.HeaderLen(s.Local.Addr()) + udpHeaderLen + greHeaderLen }

// admit checks one address of a packet against its end of the session, and returns what replaces it.
func (s *Spec) admit(addr, want, replacement netip.Addr) (netip.Addr, bool) {
	if want.IsValid() {
		return replacement, addr == want
	}
	return addr, s.inNetwork(addr)
}

func (s *Spec) inNetwork(addr netip.Addr) bool {
	return slices.ContainsFunc(s.Network, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// learn takes the wire pair from a packet, for a peer that did not signal it.
func (s *Spec) learn(h *packet.Header) (Pair, bool) {
	if s.Inside.Near.IsValid() {
		return Pair{Near: h.Dst, Far: h.Src}, true
	}
	return Pair{Far: h.Src}, s.inNetwork(h.Dst) && h.Src.Is4() == s.Inside.Far.Is4()
}
