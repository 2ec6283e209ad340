package tests

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	mpgateway      = "mpgateway"
	radio1, radio2 = "radio-1", "radio-2"

	atp fffis.CommunicationCategory = "atp-regular"
)

func (r *rig) cut(t testing.TB, link string, cut bool) {
	t.Helper()
	require.NoError(t, r.Cut(within(t), link, cut))
}

func (r *rig) shape(t testing.TB, link string, shape control.Shape) {
	t.Helper()
	require.NoError(t, r.Shape(within(t), link, shape))
}

func (r *rig) awaitPath(t testing.TB, category fffis.CommunicationCategory, link string, state machines.PathState) {
	t.Helper()
	require.NoError(t, r.AwaitPath(within(t), category, link, state))
}

func (r *rig) multipathStatus(t testing.TB, node string) operator.MultipathStatus {
	t.Helper()
	status, err := r.operator(t, node).MultipathStatus(within(t))
	require.NoError(t, err)
	return status
}

// isCarried reports whether an application's session runs in its category's dataflow in a domain.
func (r *rig) isCarried(t testing.TB, name string, domain fffis.PLMN) bool {
	t.Helper()
	flow := r.status(t, train).Dataflow(domain, r.Apps[name].CommunicationCategory)
	return slices.ContainsFunc(r.application(t, name).Sessions, func(s operator.Session) bool { return slices.Contains(flow.Addresses, s.Local.Addr()) })
}

func thousandASecond(t testing.TB, session *lab.Session) *lab.Flow {
	t.Helper()
	flow, err := session.StartFlow(within(t), time.Millisecond)
	require.NoError(t, err)
	return flow
}

func TestDuplicationLosesNothingAcrossASilentCutOfEitherRadio(t *testing.T) {
	for _, protocol := range []string{"quic", "tunnel"} {
		t.Run(protocol, func(t *testing.T) {
			r := upAtHome(t, "--multipath", protocol)
			r.shape(t, radio1, control.Shape{Delay: 10 * time.Millisecond})
			r.shape(t, radio2, control.Shape{Delay: 30 * time.Millisecond})
			etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
			flow := thousandASecond(t, call(t, etcs, rbc))
			for _, radio := range []string{radio1, radio2} {
				r.cut(t, radio, true)
				r.awaitPath(t, atp, radio, machines.PathDown)
				// The signalling is carried too.
				hangUp(t, call(t, etcs, rbc))
				r.cut(t, radio, false)
				for _, category := range []fffis.CommunicationCategory{atp, schemas.Signalling} {
					r.awaitPath(t, category, radio, machines.PathUp)
				}
				require.NoError(t, flow.AwaitAfter(within(t), 1000))
			}
			require.NoError(t, flow.Stop().Err())
			require.NotZero(t, r.status(t, train).Dataflow(home, atp).Duplicates)
			expectNothingElse(t, etcs)
		})
	}
}

func TestEachOutcomeCarriesFullSizePacketsAndOutlivesARadio(t *testing.T) {
	for _, protocol := range []schemas.MultipathProtocol{schemas.ProtocolQUIC, schemas.ProtocolMPTCP, schemas.ProtocolTunnel, schemas.ProtocolNone} {
		t.Run(string(protocol), func(t *testing.T) {
			r := upAtHome(t, "--multipath", string(protocol))
			ato, ground := r.served(t, "ato"), r.served(t, "ato-ts")
			require.Equal(t, protocol, r.status(t, train).Dataflow(home, "ato").Protocol)
			session := call(t, ato, ground)
			require.Equal(t, protocol != schemas.ProtocolNone, r.isCarried(t, "ato", home))
			checkICMP(t, r, session)
			stream, err := session.Connect(within(t))
			require.NoError(t, err)
			defer stream.Close()
			require.NoError(t, stream.Echo(within(t), 1<<20))
			if protocol == schemas.ProtocolNone {
				require.Empty(t, r.multipathStatus(t, mpgateway).Clients)
				return
			}

			for _, module := range r.multipathStatus(t, mpgateway).Clients[0].Modules {
				radios := r.status(t, train).Radios
				own := radios[slices.IndexFunc(radios, func(radio operator.Radio) bool { return radio.Name == string(module.Name) })].Addresses
				if !module.Address.IsValid() {
					continue
				}
				require.True(t, netip.PrefixFrom(own[1], 64).Contains(module.Address) && module.Address != own[1], "%s is from the prefix of %s", module.Address, own[1])
				require.True(t, strings.HasPrefix(module.IMSI, "00101"))
				require.Equal(t, []string{"n100", "n101"}, module.Bands)
			}
			r.cut(t, radio1, true)
			require.NoError(t, stream.Echo(within(t), echoSize))
			hangUp(t, session)
			require.NoError(t, r.Stop(within(t), train))
			require.Empty(t, r.multipathStatus(t, mpgateway).Clients, "the control link has moved to the other radio for the cleanup")
		})
	}
}

func TestSwitchingAvoidsALossyPathAndSplittingUsesBoth(t *testing.T) {
	r := upAtHome(t)
	sentOn := func(category fffis.CommunicationCategory, link string) uint64 {
		return r.status(t, train).Dataflow(home, category).Path(link).Packets
	}
	flow := thousandASecond(t, call(t, r.served(t, "ato"), r.served(t, "ato-ts")))
	r.shape(t, radio1, control.Shape{Loss: 30})
	r.awaitPath(t, "ato", radio1, machines.PathLossy)
	before := sentOn("ato", radio2)
	eventually(t, "the other radio carries the flow", func() bool { return sentOn("ato", radio2) > before+200 })
	require.Zero(t, flow.Stop().Repeated)

	for _, link := range []string{radio1, radio2} {
		r.shape(t, link, control.Shape{Rate: 5, Delay: 5 * time.Millisecond})
		r.awaitPath(t, "tcms", link, machines.PathUp)
	}
	bulk := call(t, r.served(t, "tcms"), r.served(t, "tcms-ts"))
	eventually(t, "both radios share the load", func() bool {
		carries(t, bulk)
		return min(sentOn("tcms", radio1), sentOn("tcms", radio2)) > 100
	})
}

func TestABearerOutsideFRMCSComesAndGoes(t *testing.T) {
	const wifi = "wifi"
	r := upAtHome(t, "--wifi", "--timer", "T_RETRY_RADIO=100ms")
	r.reconfigure(t, mpgateway, `"ato": {`, `"ato": {nonFrmcs: false, `)
	eventually(t, "the train has the new policy", func() bool { return len(r.status(t, train).Dataflow(home, "ato").Modules) == 2 })
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	for _, link := range []string{radio1, radio2, wifi} {
		r.awaitPath(t, atp, link, machines.PathUp)
	}
	flow := startFlow(t, call(t, etcs, rbc))

	r.do(t, control.Request{Operation: control.WiFiCoverage})
	r.awaitPath(t, atp, wifi, "")
	r.do(t, control.Request{Operation: control.WiFiCoverage, Covered: true})
	r.awaitPath(t, atp, wifi, machines.PathUp)
	r.awaitPath(t, schemas.Signalling, wifi, machines.PathUp)

	r.cover(t, home, false)
	r.awaitPath(t, atp, radio1, "")
	hangUp(t, call(t, etcs, rbc))
	require.Empty(t, r.status(t, train).Dataflow(home, "ato").Path(wifi))
	r.cover(t, home, true)
	for _, radio := range []string{radio1, radio2} {
		r.awaitPath(t, atp, radio, machines.PathUp)
	}
	require.NoError(t, flow.Stop().Err())
	expectNothingElse(t, etcs)
}

func TestWithNoAnswerFromDNSTheTrainFallsBackAndLaterReturns(t *testing.T) {
	r := upAtHome(t, "--cut", "dns", "--timer", "T_HOLD_OFF=1s")
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	require.Empty(t, r.status(t, train).Dataflows)
	require.Contains(t, r.logged(t, train, "multipath falls back to single radios")[0].Reason, "DNS did not answer")

	flow := startFlow(t, session)
	r.cut(t, "dns", false)
	eventually(t, "the session has moved into its dataflow", func() bool { return r.isCarried(t, "etcs", home) })
	require.NoError(t, flow.AwaitReturn(within(t)))
	require.NoError(t, flow.Stop().Err())
	expectNothingElse(t, etcs, rbc)
	hangUp(t, session)
}

func TestTrafficReturnsAfterTheMultipathGatewayIsKilled(t *testing.T) {
	for _, protocol := range []string{"quic", "mptcp", "tunnel"} {
		t.Run(protocol, func(t *testing.T) {
			r := upAtHome(t, "--multipath", protocol)
			etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
			session := call(t, etcs, rbc)
			flow := startFlow(t, session)
			r.kill(t, mpgateway)
			r.start(t, mpgateway)
			require.NoError(t, flow.AwaitReturn(within(t)))
			require.Zero(t, flow.Stop().Repeated)
			require.True(t, r.isCarried(t, "etcs", home))
			hangUp(t, session)
		})
	}
}

func TestASessionOutlivesAMultipathGatewayThatStaysAwayOrForgets(t *testing.T) {
	r := upAtHome(t, "--timer", "T_MULTIPATH_LOSS=2s", "--timer", "T_HOLD_OFF=1s")
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	flow := startFlow(t, session)
	awaitTraffic := func(carried bool) {
		t.Helper()
		require.NoError(t, flow.AwaitReturn(within(t)))
		eventually(t, "the session is on its path", func() bool { return r.isCarried(t, "etcs", home) == carried })
		require.NoError(t, flow.AwaitReturn(within(t)))
	}

	r.reconfigure(t, mpgateway, "fd00:1:ff::/112", "fd00:1:ff::8000/113")
	awaitTraffic(true)
	r.kill(t, mpgateway)
	awaitTraffic(false)
	r.start(t, mpgateway)
	awaitTraffic(true)
	flow.Stop()
	hangUp(t, session)
}

func TestMultipathGoesOnAcrossBorders(t *testing.T) {
	r := up(t)
	etcs, tcms := r.served(t, "etcs"), r.served(t, "tcms")
	homeRouted := call(t, tcms, r.served(t, "tcms-ts"))
	r.cross(t, foreignB)
	expect(t, etcs, lab.InTargetDomain)

	// The radio that loses the former domain joins the new one.
	r.cover(t, home, false)
	eventually(t, "both radios are in the new domain", func() bool {
		return !slices.ContainsFunc(r.status(t, train).Radios, func(radio operator.Radio) bool { return radio.PLMN != foreignB })
	})
	session := call(t, etcs, r.served(t, "rbc-b"))
	require.True(t, r.isCarried(t, "etcs", foreignB) && r.isCarried(t, "tcms", home))
	r.awaitPath(t, atp, radio1, machines.PathUp)
	flow := thousandASecond(t, session)
	r.cut(t, radio2, true)
	r.awaitPath(t, atp, radio2, machines.PathDown)
	carries(t, homeRouted)
	r.cut(t, radio2, false)
	require.NoError(t, flow.Stop().Err())
	hangUp(t, session)

	r.cross(t, foreignC)
	require.NotEmpty(t, r.multipathStatus(t, "mpgateway-b").Clients)
	r.cross(t, home)
	require.Empty(t, r.multipathStatus(t, "mpgateway-b").Clients, "the domain before last is cleaned up")
	carries(t, homeRouted)
}
