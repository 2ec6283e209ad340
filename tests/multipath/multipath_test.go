package multipath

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
	"github.com/frmcs/frmcs/tests/rig"
)

const (
	mpgateway      = "mpgateway"
	radio1, radio2 = "radio-1", "radio-2"

	atp fffis.CommunicationCategory = "atp-regular"
)

func thousandASecond(t testing.TB, session *lab.Session) *lab.Flow {
	t.Helper()
	flow, err := session.StartFlow(rig.Within(t), time.Millisecond)
	require.NoError(t, err)
	return flow
}

func TestDuplicationLosesNothingAcrossASilentCutOfEitherRadio(t *testing.T) {
	rig.Alone(t)
	for _, protocol := range []string{"quic", "tunnel"} {
		t.Run(protocol, func(t *testing.T) {
			r := rig.UpIn(t, t.TempDir(), "--domains", "1", "--multipath", protocol)
			r.Shape(t, radio1, control.Shape{Delay: 10 * time.Millisecond})
			r.Shape(t, radio2, control.Shape{Delay: 30 * time.Millisecond})
			etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
			flow := thousandASecond(t, rig.Call(t, etcs, rbc))
			for _, radio := range []string{radio1, radio2} {
				r.Cut(t, radio, true)
				r.AwaitPath(t, atp, radio, machines.PathDown)
				// The signalling is carried too.
				rig.HangUp(t, rig.Call(t, etcs, rbc))
				r.Cut(t, radio, false)
				for _, category := range []fffis.CommunicationCategory{atp, schemas.Signalling} {
					r.AwaitPath(t, category, radio, machines.PathUp)
				}
				require.NoError(t, flow.AwaitAfter(rig.Within(t), 1000))
			}
			require.NoError(t, flow.Stop().Err())
			require.NotZero(t, r.Status(t, rig.Train).Dataflow(rig.Home, atp).Duplicates)
			rig.ExpectNothingElse(t, etcs)
		})
	}
}

func TestEachOutcomeCarriesFullSizePacketsAndOutlivesARadio(t *testing.T) {
	for _, protocol := range []schemas.MultipathProtocol{schemas.ProtocolQUIC, schemas.ProtocolMPTCP, schemas.ProtocolTunnel, schemas.ProtocolNone} {
		t.Run(string(protocol), func(t *testing.T) {
			r := rig.UpAtHome(t, "--multipath", string(protocol))
			ato, ground := r.Served(t, "ato"), r.Served(t, "ato-ts")
			require.Equal(t, protocol, r.Status(t, rig.Train).Dataflow(rig.Home, "ato").Protocol)
			session := rig.Call(t, ato, ground)
			require.Equal(t, protocol != schemas.ProtocolNone, r.IsCarried(t, "ato", rig.Home))
			rig.CheckICMP(t, r, session)
			stream, err := session.Connect(rig.Within(t))
			require.NoError(t, err)
			defer stream.Close()
			require.NoError(t, stream.Echo(rig.Within(t), 1<<20))
			if protocol == schemas.ProtocolNone {
				require.Empty(t, r.MultipathStatus(t, mpgateway).Clients)
				return
			}

			for _, module := range r.MultipathStatus(t, mpgateway).Clients[0].Modules {
				radios := r.Status(t, rig.Train).Radios
				own := radios[slices.IndexFunc(radios, func(radio operator.Radio) bool { return radio.Name == string(module.Name) })].Addresses
				if !module.Address.IsValid() {
					continue
				}
				require.True(t, netip.PrefixFrom(own[1], 64).Contains(module.Address) && module.Address != own[1], "%s is from the prefix of %s", module.Address, own[1])
				require.True(t, strings.HasPrefix(module.IMSI, "00101"))
				require.Equal(t, []string{"n100", "n101"}, module.Bands)
			}
			r.Cut(t, radio1, true)
			require.NoError(t, stream.Echo(rig.Within(t), rig.EchoSize))
			rig.HangUp(t, session)
			require.NoError(t, r.Stop(rig.Within(t), rig.Train))
			require.Empty(t, r.MultipathStatus(t, mpgateway).Clients, "the control link has moved to the other radio for the cleanup")
		})
	}
}

func TestSwitchingAvoidsALossyPathAndSplittingUsesBoth(t *testing.T) {
	r := rig.UpAtHome(t)
	sentOn := func(category fffis.CommunicationCategory, link string) uint64 {
		return r.Status(t, rig.Train).Dataflow(rig.Home, category).Path(link).Packets
	}
	flow := thousandASecond(t, rig.Call(t, r.Served(t, "ato"), r.Served(t, "ato-ts")))
	r.Shape(t, radio1, control.Shape{Loss: 30})
	r.AwaitPath(t, "ato", radio1, machines.PathLossy)
	before := sentOn("ato", radio2)
	rig.Eventually(t, "the other radio carries the flow", func() bool { return sentOn("ato", radio2) > before+200 })
	require.Zero(t, flow.Stop().Repeated)

	for _, link := range []string{radio1, radio2} {
		r.Shape(t, link, control.Shape{Rate: 5, Delay: 5 * time.Millisecond})
		r.AwaitPath(t, "tcms", link, machines.PathUp)
	}
	bulk := rig.Call(t, r.Served(t, "tcms"), r.Served(t, "tcms-ts"))
	rig.Eventually(t, "both radios share the load", func() bool {
		rig.Carries(t, bulk)
		return min(sentOn("tcms", radio1), sentOn("tcms", radio2)) > 100
	})
}

func TestABearerOutsideFRMCSComesAndGoes(t *testing.T) {
	const wifi = "wifi"
	r := rig.UpAtHome(t, "--wifi", "--timer", "T_RETRY_RADIO=100ms")
	r.Reconfigure(t, mpgateway, `"ato": {`, `"ato": {nonFrmcs: false, `)
	rig.Eventually(t, "the train has the new policy", func() bool { return len(r.Status(t, rig.Train).Dataflow(rig.Home, "ato").Modules) == 2 })
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	for _, link := range []string{radio1, radio2, wifi} {
		r.AwaitPath(t, atp, link, machines.PathUp)
	}
	flow := rig.StartFlow(t, rig.Call(t, etcs, rbc))

	r.Do(t, control.Request{Operation: control.WiFiCoverage})
	r.AwaitPath(t, atp, wifi, "")
	r.Do(t, control.Request{Operation: control.WiFiCoverage, Covered: true})
	r.AwaitPath(t, atp, wifi, machines.PathUp)
	r.AwaitPath(t, schemas.Signalling, wifi, machines.PathUp)

	r.Cover(t, rig.Home, false)
	r.AwaitPath(t, atp, radio1, "")
	rig.HangUp(t, rig.Call(t, etcs, rbc))
	require.Empty(t, r.Status(t, rig.Train).Dataflow(rig.Home, "ato").Path(wifi))
	r.Cover(t, rig.Home, true)
	for _, radio := range []string{radio1, radio2} {
		r.AwaitPath(t, atp, radio, machines.PathUp)
	}
	require.NoError(t, flow.Stop().Err())
	rig.ExpectNothingElse(t, etcs)
}

func TestWithNoAnswerFromDNSTheTrainFallsBackAndLaterReturns(t *testing.T) {
	r := rig.UpAtHome(t, "--cut", "dns", "--timer", "T_HOLD_OFF=1s")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	require.Empty(t, r.Status(t, rig.Train).Dataflows)
	require.Contains(t, r.Logged(t, rig.Train, "multipath falls back to single radios")[0].Reason, "DNS did not answer")

	flow := rig.StartFlow(t, session)
	r.Cut(t, "dns", false)
	rig.Eventually(t, "the session has moved into its dataflow", func() bool { return r.IsCarried(t, "etcs", rig.Home) })
	require.NoError(t, flow.AwaitReturn(rig.Within(t)))
	require.NoError(t, flow.Stop().Err())
	rig.ExpectNothingElse(t, etcs, rbc)
	rig.HangUp(t, session)
}

func TestTrafficReturnsAfterTheMultipathGatewayIsKilled(t *testing.T) {
	for _, protocol := range []string{"quic", "mptcp", "tunnel"} {
		t.Run(protocol, func(t *testing.T) {
			r := rig.UpAtHome(t, "--multipath", protocol)
			etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
			session := rig.Call(t, etcs, rbc)
			flow := rig.StartFlow(t, session)
			r.Kill(t, mpgateway)
			r.Start(t, mpgateway)
			require.NoError(t, flow.AwaitReturn(rig.Within(t)))
			require.Zero(t, flow.Stop().Repeated)
			require.True(t, r.IsCarried(t, "etcs", rig.Home))
			rig.HangUp(t, session)
		})
	}
}

func TestASessionOutlivesAMultipathGatewayThatStaysAwayOrForgets(t *testing.T) {
	r := rig.UpAtHome(t, "--timer", "T_MULTIPATH_LOSS=2s", "--timer", "T_HOLD_OFF=1s")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	flow := rig.StartFlow(t, session)
	awaitTraffic := func(carried bool) {
		t.Helper()
		require.NoError(t, flow.AwaitReturn(rig.Within(t)))
		rig.Eventually(t, "the session is on its path", func() bool { return r.IsCarried(t, "etcs", rig.Home) == carried })
		require.NoError(t, flow.AwaitReturn(rig.Within(t)))
	}

	r.Reconfigure(t, mpgateway, "fd00:1:ff::/112", "fd00:1:ff::8000/113")
	awaitTraffic(true)
	r.Kill(t, mpgateway)
	awaitTraffic(false)
	r.Start(t, mpgateway)
	awaitTraffic(true)
	flow.Stop()
	rig.HangUp(t, session)
}

func TestMultipathGoesOnAcrossBorders(t *testing.T) {
	r := rig.Up(t)
	etcs, tcms := r.Served(t, "etcs"), r.Served(t, "tcms")
	homeRouted := rig.Call(t, tcms, r.Served(t, "tcms-ts"))
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, lab.InTargetDomain)

	// The radio that loses the former domain joins the new one.
	r.Cover(t, rig.Home, false)
	rig.Eventually(t, "both radios are in the new domain", func() bool {
		return !slices.ContainsFunc(r.Status(t, rig.Train).Radios, func(radio operator.Radio) bool { return radio.PLMN != rig.ForeignB })
	})
	session := rig.Call(t, etcs, r.Served(t, "rbc-b"))
	require.True(t, r.IsCarried(t, "etcs", rig.ForeignB) && r.IsCarried(t, "tcms", rig.Home))
	r.AwaitPath(t, atp, radio1, machines.PathUp)
	flow := rig.StartFlow(t, session)
	r.Cut(t, radio2, true)
	r.AwaitPath(t, atp, radio2, machines.PathDown)
	rig.Carries(t, homeRouted)
	r.Cut(t, radio2, false)
	require.NoError(t, flow.Stop().Err())
	rig.HangUp(t, session)

	r.Cross(t, rig.ForeignC)
	require.NotEmpty(t, r.MultipathStatus(t, "mpgateway-b").Clients)
	r.Cross(t, rig.Home)
	require.Empty(t, r.MultipathStatus(t, "mpgateway-b").Clients, "the domain before last is cleaned up")
	rig.Carries(t, homeRouted)
}
