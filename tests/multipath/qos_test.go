package multipath

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv6"

	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/tests/rig"
)

// grantsAt lists the application sessions that a core's PCF has now.
func grantsAt(t *testing.T, r *rig.Rig, core string) (grants []n5.RequestData) {
	t.Helper()
	released := r.Logged(t, core, "QoS released")
	for _, entry := range r.Logged(t, core, "QoS granted") {
		if !slices.ContainsFunc(released, func(e rig.LogEntry) bool { return e.ID == entry.ID }) {
			grants = append(grants, entry.AscReqData)
		}
	}
	return grants
}

func awaitGrants(t *testing.T, r *rig.Rig, core string, ues ...netip.Addr) (grants []n5.RequestData) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(core, " has sessions for ", ues), func() bool {
		grants = grantsAt(t, r, core)
		return len(grants) == len(ues) && !slices.ContainsFunc(grants, func(g n5.RequestData) bool { return !slices.Contains(ues, g.IPv6) })
	})
	return grants
}

func TestTheDomainAsksThePCFForQoS(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	session := rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a"))
	tunnel := r.Application(t, "etcs").Sessions[0]
	grant := awaitGrants(t, r, "core-a", tunnel.Local.Addr())[0]
	require.Equal(t, []string{"110400", "PRIO_1"}, []string{grant.AppID, grant.Priority})
	require.Contains(t, grant.Media["1"].Flows["1"].Descriptions,
		fmt.Sprintf("permit out 17 from %s %d to %s %d", tunnel.Peer.Addr(), tunnel.Peer.Port(), tunnel.Local.Addr(), tunnel.Local.Port()))
	rig.HangUp(t, session)
	awaitGrants(t, r, "core-a")
}

func TestTheMultipathGatewayAsksEachPathsPCF(t *testing.T) {
	r := rig.Up(t, "--domains", "2")
	session := rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a"))
	pathsIn := func(prefix string) (addresses [2]netip.Addr) {
		rig.Eventually(t, "the gateway knows both paths", func() bool {
			modules := r.MultipathStatus(t, mpgateway).Clients[0].Modules
			addresses = [2]netip.Addr{modules[0].Address, modules[1].Address}
			return netip.MustParsePrefix(prefix).Contains(addresses[1])
		})
		return addresses
	}
	paths := pathsIn("fd00:1:21::/64")
	for _, grant := range awaitGrants(t, r, "core-a", paths[:]...) {
		require.Equal(t, []string{"110400", "PRIO_1"}, []string{grant.AppID, grant.Priority})
		require.Contains(t, grant.Media["1"].Flows["1"].Descriptions[0], fmt.Sprintf("from any %d to", r.Status(t, rig.Train).Dataflow(rig.Home, atp).Port))
	}

	// After the border, the second radio's path to the home gateway is home-routed, and the foreign gateway has a path in each network.
	r.Cross(t, rig.ForeignB)
	paths = pathsIn("fd00:1:22::/64")
	awaitGrants(t, r, "core-a", paths[:]...)
	rig.Eventually(t, "the gateway has stored the grant", func() bool {
		return strings.Contains(rig.ReadFile(t, filepath.Join(r.MultipathGateways[mpgateway].State, "pcf-sessions.json")), paths[1].String())
	})
	r.Kill(t, mpgateway)
	r.Start(t, mpgateway)
	require.NoError(t, session.Callee.CloseSession(rig.Within(t), session.CalleeID))
	awaitGrants(t, r, "core-a")

	rig.Call(t, r.Served(t, "ato"), r.Served(t, "rbc-b"))
	modules := r.MultipathStatus(t, "mpgateway-b").Clients[0].Modules
	require.Equal(t, "110500", awaitGrants(t, r, "core-a", modules[0].Address)[0].AppID)
	awaitGrants(t, r, "core-b", modules[1].Address)
}

// requireDSCP looks at the UDP packets from or to a port as they reach a host.
func requireDSCP(t *testing.T, r *rig.Rig, host string, port uint16, want int) {
	t.Helper()
	conn := ipv6.NewPacketConn(r.ListenPacket(t, host, "ip6:17", "::"))
	require.NoError(t, conn.SetControlMessage(ipv6.FlagTrafficClass, true))
	for seen, data := 0, make([]byte, 2000); seen < 10; {
		_, control, _, err := conn.ReadFrom(data)
		require.NoError(t, err)
		if binary.BigEndian.Uint16(data) == port || binary.BigEndian.Uint16(data[2:]) == port {
			require.Equal(t, want, control.TrafficClass>>2, "at %s", host)
			seen++
		}
	}
}

func TestOuterPacketsCarryTheirCategorysDSCP(t *testing.T) {
	for protocol, farEnd := range map[string]string{"quic": mpgateway, "tunnel": mpgateway, "off": rig.HomeGateway} {
		t.Run(protocol, func(t *testing.T) {
			r := rig.UpAtHome(t, "--multipath", protocol)
			for names, dscp := range map[[2]string]int{{"etcs", "rbc-a"}: 38, {"ato", "ato-ts"}: 12} {
				caller := r.Served(t, names[0])
				flow := rig.StartFlow(t, rig.Call(t, caller, r.Served(t, names[1])))
				tunnel := r.Application(t, names[0]).Sessions[0].Peer.Port()
				requireDSCP(t, r, rig.HomeGateway, tunnel, dscp)
				for _, host := range []string{rig.Train, farEnd} {
					requireDSCP(t, r, host, cmp.Or(r.Status(t, rig.Train).Dataflow(rig.Home, caller.Place.CommunicationCategory).Port, tunnel), dscp)
				}
				flow.Stop()
			}
		})
	}
}
