package border

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// The lab's applications by type: etcs is I with a dual MC ID, ato I, pis II (home and 001-02), meter III and tcms IV.
var looseOnBoard = []string{"etcs", "ato", "pis", "meter", "tcms"}

var rbcOf = map[fffis.PLMN]string{rig.Home: "rbc-a", rig.ForeignB: "rbc-b", rig.ForeignC: "rbc-c"}

// expectClosing shows that no application has another event waiting.
func expectClosing(t *testing.T, r *rig.Rig, apps map[string]*lab.App) {
	t.Helper()
	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	for _, app := range apps {
		rig.Expect(t, app, lab.Deregistration(2))
	}
}

func TestTheEventsOfEachTypeAtEachBorderWithNoSession(t *testing.T) {
	r := rig.Up(t, "--start-domain", "gsm-r")
	apps := r.BindAll(t, looseOnBoard)
	apps["cab-radio"] = r.Bind(t, "cab-radio", rig.NoTransport)
	arrived, none := []fffis.Event{lab.InTargetDomain}, []fffis.Event(nil)

	for _, border := range []struct {
		name      string
		target    fffis.PLMN
		pis, tcms []fffis.Event
	}{
		{"GSM-R to FRMCS", rig.Home, arrived, []fffis.Event{lab.InService}},
		{"home to foreign", rig.ForeignB, arrived, none},
		{"foreign to foreign", rig.ForeignC, []fffis.Event{lab.LostInTransition}, none},
		{"foreign to home", rig.Home, arrived, none},
	} {
		t.Log(border.name)
		r.Cross(t, border.target)
		for name, events := range map[string][]fffis.Event{
			"etcs": arrived, "ato": arrived, "meter": arrived, "pis": border.pis, "tcms": border.tcms, "cab-radio": {rig.EnteredTransport(border.target)},
		} {
			rig.Expect(t, apps[name], events...)
		}
		require.Equal(t, []operator.User{{PLMN: border.target, State: "ready"}}, r.Application(t, "ato").Users)
		require.Equal(t, []operator.User{{PLMN: rig.Home, State: "ready"}}, r.Application(t, "tcms").Users)
		for _, name := range looseOnBoard {
			rig.ExpectNothingElse(t, apps[name])
		}
	}
	for _, message := range []string{"migrated", "migration ended"} {
		rig.Eventually(t, "the home domain has logged: "+message, func() bool {
			var visits []string
			for _, entry := range r.Logged(t, "domain-a", message) {
				if entry.User == "sip:ato@a.example" {
					visits = append(visits, entry.As)
				}
			}
			return slices.Equal(visits, []string{"sip:ato@b.example", "sip:ato@c.example"})
		})
	}
	expectClosing(t, r, apps)
}

// withAndWithoutMultipath runs a test whose course depends on what a radio carries.
func withAndWithoutMultipath(t *testing.T, test func(*testing.T, *rig.Rig), flags ...string) {
	for _, mode := range []string{"quic", "off"} {
		t.Run("multipath "+mode, func(t *testing.T) { test(t, rig.Up(t, append([]string{"--multipath", mode}, flags...)...)) })
	}
}

func TestTheEventsOfEachTypeAtEachBorderWithASession(t *testing.T) {
	withAndWithoutMultipath(t, checkBordersWithSessions)
}

func checkBordersWithSessions(t *testing.T, r *rig.Rig) {
	apps := r.BindAll(t, looseOnBoard, lab.InService)
	ground := r.BindAll(t, []string{"rbc-a", "rbc-b", "rbc-c", "tcms-ts"}, lab.InService)
	homeRouted := rig.Call(t, apps["tcms"], ground["tcms-ts"])
	stream, err := homeRouted.Connect(rig.Within(t))
	require.NoError(t, err)
	defer stream.Close()

	serving := rig.Home
	for _, target := range []fffis.PLMN{rig.ForeignB, rig.ForeignC, rig.Home} {
		t.Logf("%s to %s", serving, target)
		rbc := ground[rbcOf[serving]]
		kept, released := rig.Call(t, apps["etcs"], rbc), map[string]*lab.Session{}
		for _, name := range []string{"ato", "meter", "pis"} {
			if name != "pis" || serving != rig.ForeignC {
				released[name] = rig.Call(t, apps[name], rbc)
			}
		}
		r.Cross(t, target)

		var wanted, got []fffis.Event
		for name, session := range released {
			rig.Expect(t, apps[name], session.CallerClosure())
			wanted, got = append(wanted, session.CalleeClosure()), append(got, rig.Next(t, rbc))
		}
		require.ElementsMatch(t, wanted, got)
		for _, name := range []string{"etcs", "ato", "meter"} {
			rig.Expect(t, apps[name], lab.InTargetDomain)
		}
		rig.Expect(t, apps["pis"], map[bool]fffis.Event{true: lab.LostInTransition, false: lab.InTargetDomain}[target == rig.ForeignC])
		rig.Carries(t, kept)
		rig.HangUp(t, kept)
		require.NoError(t, stream.Echo(rig.Within(t), rig.EchoSize))
		if !r.IsCarried(t, "tcms", rig.Home) {
			requireOnServingRadio(t, r, "tcms")
		}
		for _, app := range apps {
			rig.ExpectNothingElse(t, app)
		}
		serving = target
	}
	rig.HangUp(t, homeRouted)
	r.RequireNoSessions(t)
	expectClosing(t, r, apps)
}

// requireOnServingRadio checks that an application's session runs over the serving radio's path to the home domain.
func requireOnServingRadio(t *testing.T, r *rig.Rig, name string) {
	t.Helper()
	radios := r.Status(t, rig.Train).Radios
	serving := radios[slices.IndexFunc(radios, func(radio operator.Radio) bool { return radio.Serving })]
	toHome := serving.HomeRoutedAddresses
	if serving.PLMN == rig.Home {
		toHome = serving.Addresses
	}
	require.Contains(t, toHome, r.Application(t, name).Sessions[0].Local.Addr())
}

func TestADualMCIDLosesNoPacketOnAnyBorder(t *testing.T) { withAndWithoutMultipath(t, checkDualMCID) }

func checkDualMCID(t *testing.T, r *rig.Rig) {
	etcs := r.Served(t, "etcs")
	ground := r.BindAll(t, []string{"rbc-a", "rbc-b", "rbc-c"}, lab.InService)
	old := rig.Call(t, etcs, ground["rbc-a"])
	flow := rig.StartFlow(t, old)
	for i, target := range []fffis.PLMN{rig.ForeignB, rig.ForeignC, rig.Home, rig.ForeignB} {
		r.Cross(t, target)
		rig.Expect(t, etcs, lab.InTargetDomain)
		current := rig.Call(t, etcs, ground[rbcOf[target]])
		currentFlow := rig.StartFlow(t, current)
		require.Len(t, r.Application(t, "etcs").Users, 2)

		require.NoError(t, flow.AwaitReturn(rig.Within(t)))
		require.NoError(t, flow.Stop().Err(), "on the way into %s", target)
		rig.HangUp(t, old)
		rig.Eventually(t, "the former MC ID is deregistered", func() bool { return len(r.Application(t, "etcs").Users) == 1 })
		require.Equal(t, operator.User{PLMN: target, Secondary: i%2 == 0, State: "ready"}, r.Application(t, "etcs").Users[0])
		old, flow = current, currentFlow
	}
	require.NoError(t, flow.Stop().Err())
}

func TestSessionsCrossInterconnectedDomains(t *testing.T) {
	r := rig.Up(t, "--start-domain", string(rig.ForeignB))
	etcs := r.Served(t, "etcs")
	ground := r.BindAll(t, []string{"rbc-a", "rbc-b", "rbc-c"}, lab.InService)
	// The network's alias is at home only, and the Type IV application's is not activated abroad.
	const onGround, onBoard, network, homeRouted = 5, 5, 1, 1
	// An alias in a partner's realm becomes active a moment after the one in the serving domain.
	rig.Eventually(t, "the domains share their aliases", func() bool {
		return r.DomainStatus(t, "domain-a").Aliases == onGround+onBoard+network && r.DomainStatus(t, "domain-b").Aliases == onGround+onBoard-homeRouted
	})
	for _, rbc := range ground {
		rig.HangUp(t, rig.Call(t, etcs, rbc))
	}
	rig.HangUp(t, rig.Call(t, ground["rbc-a"], etcs))
	rig.HangUp(t, rig.Call(t, ground["rbc-b"], etcs))
	r.RequireNoSessions(t)
}

func TestWithTheTargetDomainDownThereAreNPlusOneAttempts(t *testing.T) {
	const interval = 400 * time.Millisecond
	r := rig.Up(t, "--domains", "2", "--timer", "T_HOLD_OFF=1h",
		"--timer", "T_RETRY_MCUSR_MIG="+interval.String(), "--timer", "N_RETRY_MCUSR_MIG=3",
		"--timer", "T_RETRY_MCUSR_REG="+interval.String(), "--timer", "N_RETRY_MCUSR_REG=2")
	apps := r.BindAll(t, []string{"etcs", "ato"}, lab.InService)
	session := rig.Call(t, apps["etcs"], r.Served(t, "rbc-a"))
	r.Kill(t, "domain-b")
	r.Cross(t, rig.ForeignB)

	// A migration has the one policy, and the registration of a second MC ID the other.
	for name, count := range map[string]int{"ato": 4, "etcs": 3} {
		rig.Expect(t, apps[name], lab.LostInTransition)
		attempts := failedRegistrations(t, r, name)
		require.Len(t, attempts, count, name)
		for i := 1; i < count; i++ {
			require.GreaterOrEqual(t, attempts[i].Time.Sub(attempts[i-1].Time), interval*9/10)
		}
	}
	rig.Carries(t, session)

	r.Start(t, "domain-b")
	r.Cross(t, rig.Home)
	rig.Expect(t, apps["ato"], lab.InTargetDomain)
}

func failedRegistrations(t *testing.T, r *rig.Rig, app string) []rig.LogEntry {
	t.Helper()
	return slices.DeleteFunc(r.Logged(t, rig.Train, "MC User registration failed"), func(e rig.LogEntry) bool { return e.Application != app })
}

func TestAnApplicationThatRetriesDoesNotHoldUpETCS(t *testing.T) {
	r := rig.Up(t, "--domains", "2", "--timer", "T_RETRY_MCUSR_MIG=500ms", "--timer", "N_RETRY_MCUSR_MIG=1000")
	const visitor, stranger = `primaryId: "sip:ato@a.example"`, `primaryId: "sip:other@a.example"`
	r.Reconfigure(t, "domain-b", visitor, stranger)
	etcs, ato := r.Served(t, "etcs"), r.Served(t, "ato")
	transition := r.BeginCrossing(t, rig.ForeignB)

	rig.Expect(t, etcs, lab.InTargetDomain)
	rig.HangUp(t, rig.Call(t, etcs, r.Served(t, "rbc-b")))
	require.Equal(t, operator.Running, r.Status(t, rig.Train).Transitions[0].State)

	r.Reconfigure(t, "domain-b", stranger, visitor)
	rig.Expect(t, ato, lab.InTargetDomain)
	require.NoError(t, r.Await(rig.Within(t), transition))
}

// TestASessionAskedForTooEarlyMovesOverUnnoticed is FIS 4.1.6.3.8 step 7.
func TestASessionAskedForTooEarlyMovesOverUnnoticed(t *testing.T) {
	r := rig.Up(t, "--domains", "2", "--timer", "T_RETRY_MCUSR_REG=300ms", "--timer", "N_RETRY_MCUSR_REG=1000",
		"--timer", "T_RETRY_MCUSR_MIG=300ms", "--timer", "N_RETRY_MCUSR_MIG=1000")
	// The target domain reads a password when it is used, so a wrong one holds the user's arrival back.
	admit := r.RefuseAtSIP(t, "etcs-2", "ato")
	etcs, ato := r.Served(t, "etcs"), r.Served(t, "ato")
	rbcA, rbcB := r.Served(t, "rbc-a"), r.Served(t, "rbc-b")
	old := rig.Call(t, etcs, rbcA)
	transition := r.BeginCrossing(t, rig.ForeignB)
	rig.Eventually(t, "both are being refused", func() bool {
		return len(failedRegistrations(t, r, "etcs")) > 0 && len(failedRegistrations(t, r, "ato")) > 0
	})

	early := []*lab.Session{rig.Call(t, etcs, rbcB), rig.Call(t, ato, rbcB)}
	flows := []*lab.Flow{rig.StartFlow(t, early[0]), rig.StartFlow(t, early[1])}
	require.Equal(t, rig.Home, r.Application(t, "ato").Sessions[0].PLMN)
	admit()
	rig.Expect(t, etcs, lab.InTargetDomain)
	rig.Expect(t, ato, lab.InTargetDomain)
	require.NoError(t, r.Await(rig.Within(t), transition))
	rig.HangUp(t, old)
	rig.Eventually(t, "the former MC ID is deregistered", func() bool { return len(r.Application(t, "etcs").Users) == 1 })

	for i, session := range early {
		require.Equal(t, rig.ForeignB, r.Application(t, session.Caller.Place.Host).Sessions[0].PLMN)
		require.NoError(t, flows[i].AwaitReturn(rig.Within(t)))
		require.NoError(t, flows[i].Stop().Err())
		rig.ExpectNothingElse(t, session.Caller)
		rig.HangUp(t, session)
	}
	r.RequireNoSessions(t)
}

func TestATransitionFinishesAfterACrash(t *testing.T) {
	for moment, reached := range map[string]func(*testing.T, *rig.Rig) bool{
		"the trigger is stored": func(*testing.T, *rig.Rig) bool { return true },
		"the radio serves":      func(t *testing.T, r *rig.Rig) bool { return len(r.Logged(t, rig.Train, "served")) > 1 },
		"the users are retrying": func(t *testing.T, r *rig.Rig) bool {
			return len(failedRegistrations(t, r, "etcs")) > 0 && len(failedRegistrations(t, r, "ato")) > 0
		},
	} {
		t.Run(moment, func(t *testing.T) {
			r := rig.Up(t, "--domains", "2", "--timer", "N_RETRY_MCUSR_REG=100", "--timer", "N_RETRY_MCUSR_MIG=100")
			apps := r.BindAll(t, []string{"etcs", "ato", "tcms"}, lab.InService)
			old, homeRouted := rig.Call(t, apps["etcs"], r.Served(t, "rbc-a")), rig.Call(t, apps["tcms"], r.Served(t, "tcms-ts"))
			admit := r.RefuseAtSIP(t, "etcs-2", "ato")
			transition := r.BeginCrossing(t, rig.ForeignB)
			rig.Eventually(t, moment, func() bool { return reached(t, r) })
			r.Kill(t, rig.Train)
			admit()
			r.Start(t, rig.Train)

			require.NoError(t, r.Await(rig.Within(t), transition))
			require.Equal(t, rig.ForeignB, r.Status(t, rig.Train).ServingDomain)
			rbc := r.Served(t, "rbc-b")
			for _, name := range []string{"etcs", "ato"} {
				rig.ListenAgain(t, apps[name])
				rig.Expect(t, apps[name], lab.InTargetDomain, lab.InService)
				rig.HangUp(t, rig.Call(t, apps[name], rbc))
			}
			rig.Carries(t, homeRouted)
			rig.Carries(t, old)
			rig.HangUp(t, old)
		})
	}
}
