package tests

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The lab's applications by type: etcs is I with a dual MC ID, ato I, pis II (home and 001-02), meter III and tcms IV.
var looseOnBoard = []string{"etcs", "ato", "pis", "meter", "tcms"}

var rbcOf = map[fffis.PLMN]string{home: "rbc-a", foreignB: "rbc-b", foreignC: "rbc-c"}

func (r *rig) bindAll(t *testing.T, names []string, first ...fffis.Event) map[string]*lab.App {
	t.Helper()
	apps := map[string]*lab.App{}
	for _, name := range names {
		apps[name] = r.bind(t, name, first...)
	}
	return apps
}

// expectClosing shows that no application has another event waiting.
func (r *rig) expectClosing(t *testing.T, apps map[string]*lab.App) {
	t.Helper()
	require.NoError(t, r.Stop(within(t), train))
	for _, app := range apps {
		expect(t, app, lab.Deregistration(2))
	}
}

func TestTheEventsOfEachTypeAtEachBorderWithNoSession(t *testing.T) {
	r := up(t, "--start-domain", "gsm-r")
	apps := r.bindAll(t, looseOnBoard)
	apps["cab-radio"] = r.bind(t, "cab-radio", noTransport)
	arrived, none := []fffis.Event{lab.InTargetDomain}, []fffis.Event(nil)

	for _, border := range []struct {
		name      string
		target    fffis.PLMN
		pis, tcms []fffis.Event
	}{
		{"GSM-R to FRMCS", home, arrived, []fffis.Event{lab.InService}},
		{"home to foreign", foreignB, arrived, none},
		{"foreign to foreign", foreignC, []fffis.Event{lab.LostInTransition}, none},
		{"foreign to home", home, arrived, none},
	} {
		t.Log(border.name)
		r.cross(t, border.target)
		for name, events := range map[string][]fffis.Event{
			"etcs": arrived, "ato": arrived, "meter": arrived, "pis": border.pis, "tcms": border.tcms, "cab-radio": {enteredTransport(border.target)},
		} {
			expect(t, apps[name], events...)
		}
		require.Equal(t, []operator.User{{PLMN: border.target, State: "ready"}}, r.application(t, "ato").Users)
		require.Equal(t, []operator.User{{PLMN: home, State: "ready"}}, r.application(t, "tcms").Users)
		for _, name := range looseOnBoard {
			expectNothingElse(t, apps[name])
		}
	}
	for _, message := range []string{"migrated", "migration ended"} {
		eventually(t, "the home domain has logged: "+message, func() bool {
			var visits []string
			for _, entry := range r.logged(t, "domain-a", message) {
				if entry.User == "sip:ato@a.example" {
					visits = append(visits, entry.As)
				}
			}
			return slices.Equal(visits, []string{"sip:ato@b.example", "sip:ato@c.example"})
		})
	}
	r.expectClosing(t, apps)
}

// withAndWithoutMultipath runs a test whose course depends on what a radio carries.
func withAndWithoutMultipath(t *testing.T, test func(*testing.T, *rig), flags ...string) {
	for _, mode := range []string{"quic", "off"} {
		t.Run("multipath "+mode, func(t *testing.T) { test(t, up(t, append([]string{"--multipath", mode}, flags...)...)) })
	}
}

func TestTheEventsOfEachTypeAtEachBorderWithASession(t *testing.T) {
	withAndWithoutMultipath(t, checkBordersWithSessions)
}

func checkBordersWithSessions(t *testing.T, r *rig) {
	apps := r.bindAll(t, looseOnBoard, lab.InService)
	ground := r.bindAll(t, []string{"rbc-a", "rbc-b", "rbc-c", "tcms-ts"}, lab.InService)
	homeRouted := call(t, apps["tcms"], ground["tcms-ts"])
	stream, err := homeRouted.Connect(within(t))
	require.NoError(t, err)
	defer stream.Close()

	serving := home
	for _, target := range []fffis.PLMN{foreignB, foreignC, home} {
		t.Logf("%s to %s", serving, target)
		rbc := ground[rbcOf[serving]]
		kept, released := call(t, apps["etcs"], rbc), map[string]*lab.Session{}
		for _, name := range []string{"ato", "meter", "pis"} {
			if name != "pis" || serving != foreignC {
				released[name] = call(t, apps[name], rbc)
			}
		}
		r.cross(t, target)

		var wanted, got []fffis.Event
		for name, session := range released {
			expect(t, apps[name], session.CallerClosure())
			wanted, got = append(wanted, session.CalleeClosure()), append(got, next(t, rbc))
		}
		require.ElementsMatch(t, wanted, got)
		for _, name := range []string{"etcs", "ato", "meter"} {
			expect(t, apps[name], lab.InTargetDomain)
		}
		expect(t, apps["pis"], map[bool]fffis.Event{true: lab.LostInTransition, false: lab.InTargetDomain}[target == foreignC])
		carries(t, kept)
		hangUp(t, kept)
		require.NoError(t, stream.Echo(within(t), echoSize))
		if !r.isCarried(t, "tcms", home) {
			requireOnServingRadio(t, r, "tcms")
		}
		for _, app := range apps {
			expectNothingElse(t, app)
		}
		serving = target
	}
	hangUp(t, homeRouted)
	r.requireNoSessions(t)
	r.expectClosing(t, apps)
}

// requireOnServingRadio checks that an application's session runs over the serving radio's path to the home domain.
func requireOnServingRadio(t *testing.T, r *rig, name string) {
	t.Helper()
	radios := r.status(t, train).Radios
	serving := radios[slices.IndexFunc(radios, func(radio operator.Radio) bool { return radio.Serving })]
	toHome := serving.HomeRoutedAddresses
	if serving.PLMN == home {
		toHome = serving.Addresses
	}
	require.Contains(t, toHome, r.application(t, name).Sessions[0].Local.Addr())
}

func TestADualMCIDLosesNoPacketOnAnyBorder(t *testing.T) { withAndWithoutMultipath(t, checkDualMCID) }

func checkDualMCID(t *testing.T, r *rig) {
	etcs := r.served(t, "etcs")
	ground := r.bindAll(t, []string{"rbc-a", "rbc-b", "rbc-c"}, lab.InService)
	old := call(t, etcs, ground["rbc-a"])
	flow := startFlow(t, old)
	for i, target := range []fffis.PLMN{foreignB, foreignC, home, foreignB} {
		r.cross(t, target)
		expect(t, etcs, lab.InTargetDomain)
		current := call(t, etcs, ground[rbcOf[target]])
		currentFlow := startFlow(t, current)
		require.Len(t, r.application(t, "etcs").Users, 2)

		require.NoError(t, flow.AwaitReturn(within(t)))
		require.NoError(t, flow.Stop().Err(), "on the way into %s", target)
		hangUp(t, old)
		eventually(t, "the former MC ID is deregistered", func() bool { return len(r.application(t, "etcs").Users) == 1 })
		require.Equal(t, operator.User{PLMN: target, Secondary: i%2 == 0, State: "ready"}, r.application(t, "etcs").Users[0])
		old, flow = current, currentFlow
	}
	require.NoError(t, flow.Stop().Err())
}

func TestSessionsCrossInterconnectedDomains(t *testing.T) {
	r := up(t, "--start-domain", string(foreignB))
	etcs := r.served(t, "etcs")
	ground := r.bindAll(t, []string{"rbc-a", "rbc-b", "rbc-c"}, lab.InService)
	// The network's alias is at home only, and the Type IV application's is not activated abroad.
	const onGround, onBoard, network, homeRouted = 5, 5, 1, 1
	// An alias in a partner's realm becomes active a moment after the one in the serving domain.
	eventually(t, "the domains share their aliases", func() bool {
		return r.domainStatus(t, "domain-a").Aliases == onGround+onBoard+network && r.domainStatus(t, "domain-b").Aliases == onGround+onBoard-homeRouted
	})
	for _, rbc := range ground {
		hangUp(t, call(t, etcs, rbc))
	}
	hangUp(t, call(t, ground["rbc-a"], etcs))
	hangUp(t, call(t, ground["rbc-b"], etcs))
	r.requireNoSessions(t)
}

func TestWithTheTargetDomainDownThereAreNPlusOneAttempts(t *testing.T) {
	const interval = 400 * time.Millisecond
	r := up(t, "--domains", "2", "--timer", "T_HOLD_OFF=1h",
		"--timer", "T_RETRY_MCUSR_MIG="+interval.String(), "--timer", "N_RETRY_MCUSR_MIG=3",
		"--timer", "T_RETRY_MCUSR_REG="+interval.String(), "--timer", "N_RETRY_MCUSR_REG=2")
	apps := r.bindAll(t, []string{"etcs", "ato"}, lab.InService)
	session := call(t, apps["etcs"], r.served(t, "rbc-a"))
	r.kill(t, "domain-b")
	r.cross(t, foreignB)

	// A migration has the one policy, and the registration of a second MC ID the other.
	for name, count := range map[string]int{"ato": 4, "etcs": 3} {
		expect(t, apps[name], lab.LostInTransition)
		attempts := r.failedRegistrations(t, name)
		require.Len(t, attempts, count, name)
		for i := 1; i < count; i++ {
			require.GreaterOrEqual(t, attempts[i].Time.Sub(attempts[i-1].Time), interval*9/10)
		}
	}
	carries(t, session)

	r.start(t, "domain-b")
	r.cross(t, home)
	expect(t, apps["ato"], lab.InTargetDomain)
}

func (r *rig) failedRegistrations(t *testing.T, app string) []logEntry {
	t.Helper()
	return slices.DeleteFunc(r.logged(t, train, "MC User registration failed"), func(e logEntry) bool { return e.Application != app })
}

func TestAnApplicationThatRetriesDoesNotHoldUpETCS(t *testing.T) {
	r := up(t, "--domains", "2", "--timer", "T_RETRY_MCUSR_MIG=500ms", "--timer", "N_RETRY_MCUSR_MIG=1000")
	const visitor, stranger = `primaryId: "sip:ato@a.example"`, `primaryId: "sip:other@a.example"`
	r.reconfigure(t, "domain-b", visitor, stranger)
	etcs, ato := r.served(t, "etcs"), r.served(t, "ato")
	transition := r.beginCrossing(t, foreignB)

	expect(t, etcs, lab.InTargetDomain)
	hangUp(t, call(t, etcs, r.served(t, "rbc-b")))
	require.Equal(t, operator.Running, r.status(t, train).Transitions[0].State)

	r.reconfigure(t, "domain-b", stranger, visitor)
	expect(t, ato, lab.InTargetDomain)
	require.NoError(t, r.Await(within(t), transition))
}

// TestASessionAskedForTooEarlyMovesOverUnnoticed is FIS 4.1.6.3.8 step 7.
func TestASessionAskedForTooEarlyMovesOverUnnoticed(t *testing.T) {
	r := up(t, "--domains", "2", "--timer", "T_RETRY_MCUSR_REG=300ms", "--timer", "N_RETRY_MCUSR_REG=1000",
		"--timer", "T_RETRY_MCUSR_MIG=300ms", "--timer", "N_RETRY_MCUSR_MIG=1000")
	// The target domain reads a password when it is used, so a wrong one holds the user's arrival back.
	admit := r.refuseAtSIP(t, "etcs-2", "ato")
	etcs, ato := r.served(t, "etcs"), r.served(t, "ato")
	rbcA, rbcB := r.served(t, "rbc-a"), r.served(t, "rbc-b")
	old := call(t, etcs, rbcA)
	transition := r.beginCrossing(t, foreignB)
	eventually(t, "both are being refused", func() bool {
		return len(r.failedRegistrations(t, "etcs")) > 0 && len(r.failedRegistrations(t, "ato")) > 0
	})

	early := []*lab.Session{call(t, etcs, rbcB), call(t, ato, rbcB)}
	flows := []*lab.Flow{startFlow(t, early[0]), startFlow(t, early[1])}
	require.Equal(t, home, r.application(t, "ato").Sessions[0].PLMN)
	admit()
	expect(t, etcs, lab.InTargetDomain)
	expect(t, ato, lab.InTargetDomain)
	require.NoError(t, r.Await(within(t), transition))
	hangUp(t, old)
	eventually(t, "the former MC ID is deregistered", func() bool { return len(r.application(t, "etcs").Users) == 1 })

	for i, session := range early {
		require.Equal(t, foreignB, r.application(t, session.Caller.Place.Host).Sessions[0].PLMN)
		require.NoError(t, flows[i].AwaitReturn(within(t)))
		require.NoError(t, flows[i].Stop().Err())
		expectNothingElse(t, session.Caller)
		hangUp(t, session)
	}
	r.requireNoSessions(t)
}

func TestATransitionFinishesAfterACrash(t *testing.T) {
	for moment, reached := range map[string]func(*testing.T, *rig) bool{
		"the trigger is stored": func(*testing.T, *rig) bool { return true },
		"the radio serves":      func(t *testing.T, r *rig) bool { return len(r.logged(t, train, "served")) > 1 },
		"the users are retrying": func(t *testing.T, r *rig) bool {
			return len(r.failedRegistrations(t, "etcs")) > 0 && len(r.failedRegistrations(t, "ato")) > 0
		},
	} {
		t.Run(moment, func(t *testing.T) {
			r := up(t, "--domains", "2", "--timer", "N_RETRY_MCUSR_REG=100", "--timer", "N_RETRY_MCUSR_MIG=100")
			apps := r.bindAll(t, []string{"etcs", "ato", "tcms"}, lab.InService)
			old, homeRouted := call(t, apps["etcs"], r.served(t, "rbc-a")), call(t, apps["tcms"], r.served(t, "tcms-ts"))
			admit := r.refuseAtSIP(t, "etcs-2", "ato")
			transition := r.beginCrossing(t, foreignB)
			eventually(t, moment, func() bool { return reached(t, r) })
			r.kill(t, train)
			admit()
			r.start(t, train)

			require.NoError(t, r.Await(within(t), transition))
			require.Equal(t, foreignB, r.status(t, train).ServingDomain)
			rbc := r.served(t, "rbc-b")
			for _, name := range []string{"etcs", "ato"} {
				listenAgain(t, apps[name])
				expect(t, apps[name], lab.InTargetDomain, lab.InService)
				hangUp(t, call(t, apps[name], rbc))
			}
			carries(t, homeRouted)
			carries(t, old)
			hangUp(t, old)
		})
	}
}
