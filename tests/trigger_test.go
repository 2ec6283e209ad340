package tests

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestATriggerIsRefusedIgnoredOrQueued(t *testing.T) {
	r := up(t, "--timer", "T_RETRY_MCUSR_MIG=300ms", "--timer", "N_RETRY_MCUSR_MIG=1000")
	ato, desk := r.served(t, "ato"), r.operator(t, train)
	trigger := func(plmn fffis.PLMN, want operator.TransitionState) operator.Transition {
		t.Helper()
		transition, err := desk.Trigger(within(t), plmn)
		require.NoError(t, err)
		require.Equal(t, want, transition.State)
		return transition
	}

	_, err := desk.Trigger(within(t), "999-99")
	requireRefusal(t, err, http.StatusBadRequest, fffis.IllFormedRequest)
	require.ErrorContains(t, err, `"999-99" is not a domain of the profile`)
	r.wire(t, "ato").refused(t, "POST "+operator.TransitionsPath, `{"plmn":"001-02"}`, http.StatusForbidden, fffis.Unauthorized)
	trigger(home, operator.NotNeeded)
	require.Empty(t, r.status(t, train).Transitions)

	admit := r.refuseAtSIP(t, "ato")
	first := trigger(foreignB, operator.Running)
	require.Equal(t, first, trigger(foreignB, operator.Running), "a repeated trigger is the same one")
	second := trigger(foreignC, operator.Waiting)
	admit()
	require.NoError(t, r.Await(within(t), second))
	expect(t, ato, lab.InTargetDomain, lab.InTargetDomain)
	require.Equal(t, []operator.Transition{{Number: 1, PLMN: foreignB, State: operator.Done}, {Number: 2, PLMN: foreignC, State: operator.Done}}, r.status(t, train).Transitions)
}

func TestEnteringAnAreaIsATrigger(t *testing.T) {
	r := up(t, "--domains", "2")
	ato := r.served(t, "ato")
	r.move(t, control.Position{Latitude: 50, Longitude: 8.6})
	expect(t, ato, lab.InTargetDomain)
	require.Equal(t, foreignB, r.status(t, train).ServingDomain)
}

func TestTheTrainStaysServedIfTheTargetRadioCannotRegister(t *testing.T) {
	r := up(t, "--domains", "2", "--timer", "T_RETRY_RADIO=100ms")
	ato := r.served(t, "ato")
	session := call(t, ato, r.served(t, "ato-ts"))
	flow := startFlow(t, session)
	r.cover(t, foreignB, false)

	transition, err := r.operator(t, train).Trigger(within(t), foreignB)
	require.NoError(t, err)
	require.ErrorContains(t, r.Await(within(t), transition), "radio-2 did not register in 001-02")
	require.Len(t, r.logged(t, train, "radio registration failed"), 3)
	require.Equal(t, home, r.status(t, train).ServingDomain)
	require.NoError(t, flow.Stop().Err())
	expectNothingElse(t, ato)

	r.cross(t, foreignB)
	expect(t, ato, session.CallerClosure(), lab.InTargetDomain)
}

func TestATrainWithOneRadioBreaksBeforeItMakes(t *testing.T) {
	withAndWithoutMultipath(t, checkOneRadio, "--domains", "2", "--radios", "1")
}

func checkOneRadio(t *testing.T, r *rig) {
	etcs, tcms, rbc := r.served(t, "etcs"), r.served(t, "tcms"), r.served(t, "rbc-a")
	ended, kept := call(t, etcs, rbc), call(t, tcms, r.served(t, "tcms-ts"))
	r.cross(t, foreignB)
	expect(t, etcs, ended.CallerClosure(), lab.LostInTransition, lab.InTargetDomain)
	expect(t, rbc, ended.CalleeClosure())
	call(t, etcs, r.served(t, "rbc-b"))
	carries(t, kept)
}

func TestServiceAndSessionsReturnWithCoverage(t *testing.T) {
	withAndWithoutMultipath(t, checkCoverage, "--domains", "1", "--timer", "T_RETRY_RADIO=100ms")
}

func checkCoverage(t *testing.T, r *rig) {
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	stream, err := session.Connect(within(t))
	require.NoError(t, err)
	defer stream.Close()

	for _, longGap := range []bool{false, true} {
		attempts := len(r.logged(t, train, "radio registration failed"))
		r.cover(t, home, false)
		expect(t, etcs, lab.OutOfService)
		if longGap {
			require.Contains(t, expectFailure(t, etcs, request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable), "no transport domain")
			eventually(t, "both radios have given up", func() bool { return len(r.logged(t, train, "radio registration failed")) >= attempts+6 })
		}
		r.cover(t, home, true)
		expect(t, etcs, lab.InService)
		require.NoError(t, stream.Echo(within(t), echoSize))
	}
	expectNothingElse(t, etcs, rbc)
	hangUp(t, session)
}
