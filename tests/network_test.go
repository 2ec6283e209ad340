package tests

import (
	"net"
	"net/netip"
	"testing"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/require"
)

func TestAHostToNetworkSessionReachesThatNetworkAndNoOther(t *testing.T) {
	r := upAtHome(t)
	etcs, network := r.served(t, "etcs"), r.Networks["pki"]
	for i, c := range []struct {
		from netip.Addr
		kind uint16
	}{{etcs.Place.IPv4, dns.TypeA}, {etcs.Place.IPv6, dns.TypeAAAA}} {
		session, err := etcs.Open(within(t), etcs.Request(network.RemoteID, c.from))
		require.NoError(t, err)

		resolver := &dns.Conn{Conn: r.dial(t, "etcs", "udp", netip.AddrPortFrom(session.DestApplicationIPAddress.Addr, 53))}
		require.NoError(t, resolver.WriteMsg(new(dns.Msg).SetQuestion(dns.Fqdn(network.Name), c.kind)))
		reply, err := resolver.ReadMsg()
		require.NoError(t, err)
		require.Len(t, reply.Answer, 1)
		server := netip.MustParseAddr(dns.Field(reply.Answer[0], 1))
		page, err := r.get(within(t), "etcs", "http://"+net.JoinHostPort(server.String(), "80"))
		require.NoError(t, err)
		require.Contains(t, string(page), network.Name+" sees you at")
		require.NotContains(t, string(page), c.from.String(), "the trackside translates the train's address")

		// One socket has all addresses of the far host, so what is dropped shows by the order of the rest.
		inbox, port := r.inbox(t, network.Host, netip.IPv6Unspecified())
		send(t, r.dial(t, "etcs", "udp", netip.AddrPortFrom(network.Outside[i], port)), "outside")
		send(t, r.dial(t, "ato", "udp", netip.AddrPortFrom(server, port)), "from another application")
		inside := r.dial(t, "etcs", "udp", netip.AddrPortFrom(server, port))
		send(t, inside, "inside")
		got, _ := receive(t, inbox)
		require.Equal(t, "inside", got)

		require.NoError(t, etcs.CloseSession(within(t), session.SessionID))
		dropped := r.status(t, train).Counters["packetsWithoutSession"]
		send(t, inside, "after the end")
		r.awaitCounter(t, train, "packetsWithoutSession", dropped+1)
	}
	r.requireNoSessions(t)
}
