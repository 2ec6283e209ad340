package rig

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

func (r *Rig) Dial(t testing.TB, host, network string, to netip.AddrPort) net.Conn {
	t.Helper()
	conn, err := r.Lab.Dial(Within(t), host, network, to.String())
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(*patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (r *Rig) ListenPacket(t *testing.T, host, network, address string) net.PacketConn {
	t.Helper()
	conn, err := r.Lab.ListenPacket(Within(t), host, network, address)
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(*patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Inbox is a UDP socket on a host, and its port.
func (r *Rig) Inbox(t *testing.T, host string, at netip.Addr) (net.PacketConn, uint16) {
	t.Helper()
	conn := r.ListenPacket(t, host, "udp", netip.AddrPortFrom(at, 0).String())
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String()).Port()
}

func Send(t *testing.T, conn net.Conn, data string) {
	t.Helper()
	_, err := conn.Write([]byte(data))
	require.NoError(t, err)
}

func Receive(t *testing.T, conn net.PacketConn) (string, netip.AddrPort) {
	t.Helper()
	data := make([]byte, 1<<16)
	n, from, err := conn.ReadFrom(data)
	require.NoError(t, err)
	return string(data[:n]), netip.MustParseAddrPort(from.String())
}

// icmpOf opens an ICMP socket on the caller's host, and returns a way to read its messages up to one of a type.
func (r *Rig) icmpOf(t *testing.T, s *lab.Session) (net.PacketConn, func(v4 ipv4.ICMPType, v6 ipv6.ICMPType) *icmp.Message) {
	t.Helper()
	network, local, protocol := "ip6:58", s.Caller.Place.IPv6, 58
	if s.Destination.Is4() {
		network, local, protocol = "ip4:1", s.Caller.Place.IPv4, 1
	}
	conn := r.ListenPacket(t, s.Caller.Place.Host, network, local.String())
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

func CheckICMP(t *testing.T, r *Rig, s *lab.Session) {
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

	Send(t, r.Dial(t, s.Caller.Place.Host, "udp", netip.AddrPortFrom(s.Destination, 9)), "nobody listens")
	await(ipv4.ICMPTypeDestinationUnreachable, ipv6.ICMPTypeDestinationUnreachable)

	// The first datagram fills the application's link and not the tunnel. Its sender then knows to make fragments.
	inbox, port := r.Inbox(t, s.Callee.Place.Host, s.Accepted)
	to := netip.AddrPortFrom(s.Destination, port)
	Send(t, r.Dial(t, s.Caller.Place.Host, "udp", to), string(make([]byte, 1450)))
	await(ipv4.ICMPTypeDestinationUnreachable, ipv6.ICMPTypePacketTooBig)
	large := string(bytes.Repeat([]byte("0123456789"), 500))
	Send(t, r.Dial(t, s.Caller.Place.Host, "udp", to), large)
	got, _ := Receive(t, inbox)
	require.Equal(t, large, got)
}

// AwaitListener waits until a program on a host takes TCP connections.
func (r *Rig) AwaitListener(t testing.TB, host, address string) {
	t.Helper()
	Eventually(t, address+" listens", func() bool {
		conn, err := r.Lab.Dial(t.Context(), host, "tcp", address)
		return err == nil && conn.Close() == nil
	})
}
