package api

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestICMPAndLargePacketsGetThrough(t *testing.T) {
	r := rig.Up(t, "--domains", "2", "--multipath", "off")
	etcs := r.Served(t, "etcs")
	// The tunnel to rbc-a has the outer version IPv6 and, once the train is in 001-02, the one to rbc-b has IPv4.
	for _, name := range []string{"rbc-a", "rbc-b"} {
		rbc := r.Served(t, name)
		for _, from := range []netip.Addr{etcs.Place.IPv4, etcs.Place.IPv6} {
			for _, at := range []netip.Addr{rbc.Place.IPv4, rbc.Place.IPv6} {
				t.Run(from.String()+" to "+at.String(), func(t *testing.T) {
					session := rig.CallOver(t, etcs, rbc, from, at)
					rig.CheckICMP(t, r, session)
					rig.HangUp(t, session)
				})
			}
		}
		if name == "rbc-a" {
			r.Cross(t, rig.ForeignB)
			rig.Expect(t, etcs, lab.InTargetDomain)
		}
	}
}

func TestOnlyItsOwnAddressesAndPeerUseATunnel(t *testing.T) {
	r := rig.UpAtHome(t)
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	inbox, port := r.Inbox(t, "rbc-a", session.Accepted)
	to := netip.AddrPortFrom(session.Destination, port)

	rig.Send(t, r.Dial(t, "ato", "udp", to), "from another application")
	r.AwaitCounter(t, rig.Train, "packetsWithWrongAddress", 1)
	rig.Send(t, r.Dial(t, "etcs", "udp", netip.AddrPortFrom(session.Destination.Next(), port)), "to no session")
	r.AwaitCounter(t, rig.Train, "packetsWithoutSession", 1)
	rig.Send(t, r.Dial(t, "domain-a", "udp", r.Application(t, "rbc-a").Sessions[0].Local), "from another peer")
	r.AwaitCounter(t, rig.HomeGateway, "packetsFromWrongPeer", 1)
	rig.Send(t, r.Dial(t, "etcs", "udp", netip.AddrPortFrom(session.Accepted, port)), "around the tunnel")

	own := r.Dial(t, "etcs", "udp", to)
	rig.Send(t, own, "its own")
	got, _ := rig.Receive(t, inbox)
	require.Equal(t, "its own", got)

	rig.HangUp(t, session)
	dropped := r.Status(t, rig.Train).Counters["packetsWithoutSession"]
	rig.Send(t, own, "after the end")
	r.AwaitCounter(t, rig.Train, "packetsWithoutSession", dropped+1)
}
