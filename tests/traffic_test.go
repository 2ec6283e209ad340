package tests

import (
	"bytes"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/frmcs/frmcs/internal/lab"
)

func (r *rig) dial(t testing.TB, host, network string, to netip.AddrPort) net.Conn {
	t.Helper()
	conn, err := r.Dial(within(t), host, network, to.String())
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (r *rig) listenPacket(t *testing.T, host, network, address string) net.PacketConn {
	t.Helper()
	conn, err := r.ListenPacket(within(t), host, network, address)
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// inbox is a UDP socket on a host, and its port.
func (r *rig) inbox(t *testing.T, host string, at netip.Addr) (net.PacketConn, uint16) {
	t.Helper()
	conn := r.listenPacket(t, host, "udp", netip.AddrPortFrom(at, 0).String())
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String()).Port()
}

func send(t *testing.T, conn net.Conn, data string) {
	t.Helper()
	_, err := conn.Write([]byte(data))
	require.NoError(t, err)
}

func receive(t *testing.T, conn net.PacketConn) (string, netip.AddrPort) {
	t.Helper()
	data := make([]byte, 1<<16)
	n, from, err := conn.ReadFrom(data)
	require.NoError(t, err)
	return string(data[:n]), netip.MustParseAddrPort(from.String())
}

// icmpOf opens an ICMP socket on the caller's host, and returns a way to read its messages up to one of a type.
func (r *rig) icmpOf(t *testing.T, s *lab.Session) (net.PacketConn, func(v4 ipv4.ICMPType, v6 ipv6.ICMPType) *icmp.Message) {
	t.Helper()
	network, local, protocol := "ip6:58", s.Caller.Place.IPv6, 58
	if s.Destination.Is4() {
		network, local, protocol = "ip4:1", s.Caller.Place.IPv4, 1
	}
	conn := r.listenPacket(t, s.Caller.Place.Host, network, local.String())
	return conn, func(v4 ipv4.ICMPType, v6 ipv6.ICMPType) *icmp.Message {
		for data := make([]byte, 2000); ; {
			n, from, err := conn.ReadFrom(data)
			require.NoError(t, err)
			if message, err := icmp.ParseMessage(protocol, data[:n]); err == nil && (message.Type == v4 || message.Type == v6) {
				require.Equal(t, s.Destination.String(), from.String())
				return message
			}
		}
	}
}

func TestICMPAndLargePacketsGetThrough(t *testing.T) {
	r := up(t, "--domains", "2", "--multipath", "off")
	etcs := r.served(t, "etcs")
	// The tunnel to rbc-a has the outer version IPv6 and, once the train is in 001-02, the one to rbc-b has IPv4.
	for _, name := range []string{"rbc-a", "rbc-b"} {
		rbc := r.served(t, name)
		for _, from := range []netip.Addr{etcs.Place.IPv4, etcs.Place.IPv6} {
			for _, at := range []netip.Addr{rbc.Place.IPv4, rbc.Place.IPv6} {
				t.Run(from.String()+" to "+at.String(), func(t *testing.T) {
					session := callOver(t, etcs, rbc, from, at)
					checkICMP(t, r, session)
					hangUp(t, session)
				})
			}
		}
		if name == "rbc-a" {
			r.cross(t, foreignB)
			expect(t, etcs, lab.InTargetDomain)
		}
	}
}

func checkICMP(t *testing.T, r *rig, s *lab.Session) {
	conn, await := r.icmpOf(t, s)
	ping := icmp.Message{Type: ipv6.ICMPTypeEchoRequest, Body: &icmp.Echo{ID: 7, Seq: 1, Data: []byte("there?")}}
	if s.Destination.Is4() {
		ping.Type = ipv4.ICMPTypeEcho
	}
	data, err := ping.Marshal(nil)
	require.NoError(t, err)
	_, err = conn.WriteTo(data, &net.IPAddr{IP: s.Destination.AsSlice()})
	require.NoError(t, err)
	require.Equal(t, ping.Body, await(ipv4.ICMPTypeEchoReply, ipv6.ICMPTypeEchoReply).Body)

	send(t, r.dial(t, s.Caller.Place.Host, "udp", netip.AddrPortFrom(s.Destination, 9)), "nobody listens")
	await(ipv4.ICMPTypeDestinationUnreachable, ipv6.ICMPTypeDestinationUnreachable)

	// The first datagram fills the application's link and not the tunnel. Its sender then knows to make fragments.
	inbox, port := r.inbox(t, s.Callee.Place.Host, s.Accepted)
	to := netip.AddrPortFrom(s.Destination, port)
	send(t, r.dial(t, s.Caller.Place.Host, "udp", to), string(make([]byte, 1450)))
	await(ipv4.ICMPTypeDestinationUnreachable, ipv6.ICMPTypePacketTooBig)
	large := string(bytes.Repeat([]byte("0123456789"), 500))
	send(t, r.dial(t, s.Caller.Place.Host, "udp", to), large)
	got, _ := receive(t, inbox)
	require.Equal(t, large, got)
}

func TestOnlyItsOwnAddressesAndPeerUseATunnel(t *testing.T) {
	r := upAtHome(t)
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	inbox, port := r.inbox(t, "rbc-a", session.Accepted)
	to := netip.AddrPortFrom(session.Destination, port)

	send(t, r.dial(t, "ato", "udp", to), "from another application")
	r.awaitCounter(t, train, "packetsWithWrongAddress", 1)
	send(t, r.dial(t, "etcs", "udp", netip.AddrPortFrom(session.Destination.Next(), port)), "to no session")
	r.awaitCounter(t, train, "packetsWithoutSession", 1)
	send(t, r.dial(t, "domain-a", "udp", r.application(t, "rbc-a").Sessions[0].Local), "from another peer")
	r.awaitCounter(t, homeGateway, "packetsFromWrongPeer", 1)
	send(t, r.dial(t, "etcs", "udp", netip.AddrPortFrom(session.Accepted, port)), "around the tunnel")

	own := r.dial(t, "etcs", "udp", to)
	send(t, own, "its own")
	got, _ := receive(t, inbox)
	require.Equal(t, "its own", got)

	hangUp(t, session)
	dropped := r.status(t, train).Counters["packetsWithoutSession"]
	send(t, own, "after the end")
	r.awaitCounter(t, train, "packetsWithoutSession", dropped+1)
}
