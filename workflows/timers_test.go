package workflows

import (
	"testing"
	"time"

	"github.com/stretchr/testify/mock"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The seconds in these tests follow from testdata/train.cue.

var (
	oneRadio  = []schemas.RadioName{"radio-1"}
	twoRadios = []schemas.RadioName{"radio-1", "radio-2"}
)

func onBothSides(t *testing.T, test func(*testing.T, fffis.API)) {
	for _, api := range []fffis.API{fffis.OBapp, fffis.TSapp} {
		t.Run(string(api), func(t *testing.T) { test(t, api) })
	}
}

func service(available, transition bool) fffis.Event {
	return fffis.Event{ServiceDomain: &fffis.ServiceAvailability{Available: available, Transition: transition}}
}

func upcoming(seconds int) fffis.Event {
	return fffis.Event{UpcomingDeregistration: &fffis.UpcomingDeregistration{TimeToDeregistration: seconds}}
}

func TestRegistrationIsRepeatedAndThenHeldOff(t *testing.T) {
	onBothSides(t, func(t *testing.T, api fffis.API) {
		b := newBench(t, api, "user 001-01")
		b.operate(state.Traits{Startup: true}, oneRadio, 1500)
		b.requireAt("user 001-01", 0, 7, 14, 1014, 1021, 1028)
	})
}

func TestARadioIsRepeatedAndThenHeldOff(t *testing.T) {
	b := newBench(t, fffis.OBapp, "radio 001-01")
	b.operate(state.Traits{Startup: true}, oneRadio, 1500)
	b.requireAt("radio 001-01", 0, 13, 1013, 1026)
	b.requireAt("user 001-01")
}

func TestDiscoveryFallsBackAndIsRepeatedAfterTheHoldOff(t *testing.T) {
	b := newBench(t, fffis.OBapp)
	b.settings.Multipath = []fffis.PLMN{home}
	b.operate(state.Traits{Startup: true}, twoRadios, 2500)
	b.requireAt("discovery", 0, 1000, 2000)
	b.requireAt("fallback", 0, 1000, 2000)
	b.requireAt("user 001-01", 0)
	b.requireAt("radio 001-01", 0)
}

func TestATargetDomainThatIsDownGetsNPlusOneAttempts(t *testing.T) {
	for name, c := range map[string]struct {
		traits   state.Traits
		sessions int
		attempts []int
	}{
		"Type I migrates":               {state.Traits{Type: schemas.TypeI}, 0, []int{100, 111, 122, 133}},
		"Type III with a session":       {state.Traits{Type: schemas.TypeIII}, 1, []int{100, 111, 122, 133}},
		"a second MC ID registers":      {state.Traits{Type: schemas.TypeI, DualMCID: true}, 1, []int{100, 107, 114}},
		"Type II registers in its area": {state.Traits{Type: schemas.TypeII, ApplicableDomains: []fffis.PLMN{home, abroad}}, 0, []int{100, 107, 114}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, fffis.OBapp, "user 001-02")
			b.openSessions, c.traits.Startup = c.sessions, true
			b.at(100, func() { ask(b, b.settings.Node, triggerUpdate, abroad) })
			b.operate(c.traits, twoRadios, 500)
			b.requireAt("user 001-02", c.attempts...)
			require.Equal(t, []fffis.Event{service(true, false), service(false, true)}, b.events[:2])
			require.Equal(t, c.attempts[len(c.attempts)-1], b.timeline["event"][1])
		})
	}
}

func TestABoundApplicationGetsTheDeregistrationTimer(t *testing.T) {
	onBothSides(t, func(t *testing.T, api fffis.API) {
		b := newBench(t, api)
		b.bindAt(10)
		b.operate(state.Traits{Incoming: true}, oneRadio, 100)
		require.Equal(t, []fffis.Event{service(true, false), upcoming(43), service(false, false), upcoming(0)}, b.events)
		b.requireAt("event", 11, 100, 143, 143)
		b.requireAt("context unregistered", 143)
	})
}

func TestClosingDoesNotWaitIfNothingIsBound(t *testing.T) {
	b := newBench(t, fffis.OBapp)
	b.registerAt(10)
	b.operate(state.Traits{}, oneRadio, 100)
	b.requireAt("context unregistered", 100)
}

func TestAContextWithoutAStreamIsCleared(t *testing.T) {
	onBothSides(t, func(t *testing.T, api fffis.API) {
		b := newBench(t, api)
		b.bindAt(10)
		b.at(10000, func() { require.NoError(t, b.SignalWorkflowByID(b.app(), streamLostSignal, 1)) })
		b.operate(state.Traits{Startup: true}, oneRadio, 50000)
		require.Equal(t, 10000+7200, b.timeline["context unregistered"][0])
	})
}

func (b *bench) runSession(p procedure, offer *mcclient.Offer) {
	b.OnSignalExternalWorkflow(mock.Anything, mock.Anything, mock.Anything, mock.Anything, mock.Anything).Return(nil).Maybe()
	session := state.Session{ID: "session", App: "app", DynamicID: "id", State: machines.Requested, Offer: offer}
	b.ExecuteWorkflow(p.at(b.settings.API).name, state.SessionTask{Settings: b.settings, Session: session})
	require.NoError(b.t, b.GetWorkflowError())
}

func TestAnUnansweredOfferIsRefusedAfterItsTimer(t *testing.T) {
	onBothSides(t, func(t *testing.T, api fffis.API) {
		b := newBench(t, api)
		b.runSession(invitation, &mcclient.Offer{ID: "offer", CallID: "call"})
		b.requireAt("event", 0)
		b.requireAt("refusal "+mcdata.WarningNoAnswer, 41)
	})
}

func TestARequestWaitsForReadinessOnlySoLong(t *testing.T) {
	b := newBench(t, fffis.OBapp)
	b.problem = "no coverage"
	b.OnActivity("AwaitService", mock.Anything, mock.Anything).After(time.Minute).Return(nil)
	b.runSession(initiation, nil)
	b.requireAt("event", 17)
	require.Equal(t, &fffis.SessionFailure{SessionID: "session", Cause: fffis.MCXEndpointNotReachable, Detail: "no coverage"}, b.events[0].FinalAnswer.Failed)
}

func TestAnInviteWithoutAFinalResponseIsGivenUp(t *testing.T) {
	b := newBench(t, fffis.OBapp)
	b.OnActivity("Invite", mock.Anything, mock.Anything).After(time.Minute).Return(state.InviteOutcome{}, nil)
	b.runSession(initiation, nil)
	b.requireAt("hang up", 47)
	b.requireAt("event", 47)
	require.Contains(t, b.events[0].FinalAnswer.Failed.Detail, "T_SESSION_SETUP")
}
