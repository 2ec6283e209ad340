package api

import (
	"net"
	"net/netip"
	"testing"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestAHostToNetworkSessionReachesThatNetworkAndNoOther(t *testing.T) {
	r := rig.UpAtHome(t)
	etcs, network := r.Served(t, "etcs"), r.Networks["pki"]
	for i, c := range []struct {
		from netip.Addr
		kind uint16
	}{{etcs.Place.IPv4, dns.TypeA}, {etcs.Place.IPv6, dns.TypeAAAA}} {
		session, err := etcs.Open(rig.Within(t), etcs.Request(network.RemoteID, c.from))
		require.NoError(t, err)

		resolver := &dns.Conn{Conn: r.Dial(t, "etcs", "udp", netip.AddrPortFrom(session.DestApplicationIPAddress.Addr, 53))}
		require.NoError(t, resolver.WriteMsg(new(dns.Msg).SetQuestion(dns.Fqdn(network.Name), c.kind)))
		reply, err := resolver.ReadMsg()
		require.NoError(t, err)
		require.Len(t, reply.Answer, 1)
		server := netip.MustParseAddr(dns.Field(reply.Answer[0], 1))
		page, err := r.Get(rig.Within(t), "etcs", "http://"+net.JoinHostPort(server.String(), "80"))
		require.NoError(t, err)
		require.Contains(t, string(page), network.Name+" sees you at")
		require.NotContains(t, string(page), c.from.String(), "the trackside translates the train's address")

		// One socket has all addresses of the far host, so what is dropped shows by the order of the rest.
		inbox, port := r.Inbox(t, network.Host, netip.IPv6Unspecified())
		rig.Send(t, r.Dial(t, "etcs", "udp", netip.AddrPortFrom(network.Outside[i], port)), "outside")
		rig.Send(t, r.Dial(t, "ato", "udp", netip.AddrPortFrom(server, port)), "from another application")
		inside := r.Dial(t, "etcs", "udp", netip.AddrPortFrom(server, port))
		rig.Send(t, inside, "inside")
		got, _ := rig.Receive(t, inbox)
		require.Equal(t, "inside", got)

		require.NoError(t, etcs.CloseSession(rig.Within(t), session.SessionID))
		dropped := r.Status(t, rig.Train).Counters["packetsWithoutSession"]
		rig.Send(t, inside, "after the end")
		r.AwaitCounter(t, rig.Train, "packetsWithoutSession", dropped+1)
	}
	r.RequireNoSessions(t)
}
