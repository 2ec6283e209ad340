package tests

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
)

// grants lists the application sessions that a core's PCF has now.
func (r *rig) grants(t *testing.T, core string) (grants []n5.RequestData) {
	t.Helper()
	released := r.logged(t, core, "QoS released")
	for _, entry := range r.logged(t, core, "QoS granted") {
		if !slices.ContainsFunc(released, func(e logEntry) bool { return e.ID == entry.ID }) {
			grants = append(grants, entry.AscReqData)
		}
	}
	return grants
}

func (r *rig) awaitGrants(t *testing.T, core string, ues ...netip.Addr) (grants []n5.RequestData) {
	t.Helper()
	eventually(t, fmt.Sprint(core, " has sessions for ", ues), func() bool {
		grants = r.grants(t, core)
		return len(grants) == len(ues) && !slices.ContainsFunc(grants, func(g n5.RequestData) bool { return !slices.Contains(ues, g.IPv6) })
	})
	return grants
}

func TestTheDomainAsksThePCFForQoS(t *testing.T) {
	r := upAtHome(t, "--multipath", "off")
	session := call(t, r.served(t, "etcs"), r.served(t, "rbc-a"))
	tunnel := r.application(t, "etcs").Sessions[0]
	grant := r.awaitGrants(t, "core-a", tunnel.Local.Addr())[0]
	require.Equal(t, []string{"110400", "PRIO_1"}, []string{grant.AppID, grant.Priority})
	require.Contains(t, grant.Media["1"].Flows["1"].Descriptions,
		fmt.Sprintf("permit out 17 from %s %d to %s %d", tunnel.Peer.Addr(), tunnel.Peer.Port(), tunnel.Local.Addr(), tunnel.Local.Port()))
	hangUp(t, session)
	r.awaitGrants(t, "core-a")
}

func TestTheMultipathGatewayAsksEachPathsPCF(t *testing.T) {
	r := up(t, "--domains", "2")
	session := call(t, r.served(t, "etcs"), r.served(t, "rbc-a"))
	pathsIn := func(prefix string) (addresses [2]netip.Addr) {
		eventually(t, "the gateway knows both paths", func() bool {
			modules := r.multipathStatus(t, mpgateway).Clients[0].Modules
			addresses = [2]netip.Addr{modules[0].Address, modules[1].Address}
			return netip.MustParsePrefix(prefix).Contains(addresses[1])
		})
		return addresses
	}
	paths := pathsIn("fd00:1:21::/64")
	for _, grant := range r.awaitGrants(t, "core-a", paths[:]...) {
		require.Equal(t, []string{"110400", "PRIO_1"}, []string{grant.AppID, grant.Priority})
		require.Contains(t, grant.Media["1"].Flows["1"].Descriptions[0], fmt.Sprintf("from any %d to", r.status(t, train).Dataflow(home, atp).Port))
	}

	// After the border, the second radio's path to the home gateway is home-routed, and the foreign gateway has a path in each network.
	r.cross(t, foreignB)
	paths = pathsIn("fd00:1:22::/64")
	r.awaitGrants(t, "core-a", paths[:]...)
	eventually(t, "the gateway has stored the grant", func() bool {
		return strings.Contains(readFile(t, filepath.Join(r.MultipathGateways[mpgateway].State, "pcf-sessions.json")), paths[1].String())
	})
	r.kill(t, mpgateway)
	r.start(t, mpgateway)
	require.NoError(t, session.Callee.CloseSession(within(t), session.CalleeID))
	r.awaitGrants(t, "core-a")

	call(t, r.served(t, "ato"), r.served(t, "rbc-b"))
	modules := r.multipathStatus(t, "mpgateway-b").Clients[0].Modules
	require.Equal(t, "110500", r.awaitGrants(t, "core-a", modules[0].Address)[0].AppID)
	r.awaitGrants(t, "core-b", modules[1].Address)
}

// requireDSCP looks at the UDP packets from or to a port as they reach a host.
func (r *rig) requireDSCP(t *testing.T, host string, port uint16, want int) {
	t.Helper()
	conn := ipv6.NewPacketConn(r.listenPacket(t, host, "ip6:17", "::"))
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
	for protocol, farEnd := range map[string]string{"quic": mpgateway, "tunnel": mpgateway, "off": homeGateway} {
		t.Run(protocol, func(t *testing.T) {
			r := upAtHome(t, "--multipath", protocol)
			for names, dscp := range map[[2]string]int{{"etcs", "rbc-a"}: 38, {"ato", "ato-ts"}: 12} {
				caller := r.served(t, names[0])
				flow := startFlow(t, call(t, caller, r.served(t, names[1])))
				tunnel := r.application(t, names[0]).Sessions[0].Peer.Port()
				r.requireDSCP(t, homeGateway, tunnel, dscp)
				for _, host := range []string{train, farEnd} {
					r.requireDSCP(t, host, cmp.Or(r.status(t, train).Dataflow(home, caller.Place.CommunicationCategory).Port, tunnel), dscp)
				}
				flow.Stop()
			}
		})
	}
}
