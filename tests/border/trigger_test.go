package border

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestATriggerIsRefusedIgnoredOrQueued(t *testing.T) {
	r := rig.Up(t, "--timer", "T_RETRY_MCUSR_MIG=300ms", "--timer", "N_RETRY_MCUSR_MIG=1000")
	ato, desk := r.Served(t, "ato"), r.Desk(t, rig.Train)
	trigger := func(plmn fffis.PLMN, want operator.TransitionState) operator.Transition {
		t.Helper()
		transition, err := desk.Trigger(rig.Within(t), plmn)
		require.NoError(t, err)
		require.Equal(t, want, transition.State)
		return transition
	}

	_, err := desk.Trigger(rig.Within(t), "999-99")
	rig.RequireRefusal(t, err, http.StatusBadRequest, fffis.IllFormedRequest)
	require.ErrorContains(t, err, `"999-99" is not a domain of the profile`)
	r.Wire(t, "ato").Refused(t, "POST "+operator.TransitionsPath, `{"plmn":"001-02"}`, http.StatusForbidden, fffis.Unauthorized)
	trigger(rig.Home, operator.NotNeeded)
	require.Empty(t, r.Status(t, rig.Train).Transitions)

	admit := r.RefuseAtSIP(t, "ato")
	first := trigger(rig.ForeignB, operator.Running)
	require.Equal(t, first, trigger(rig.ForeignB, operator.Running), "a repeated trigger is the same one")
	second := trigger(rig.ForeignC, operator.Waiting)
	admit()
	require.NoError(t, r.Await(rig.Within(t), second))
	rig.Expect(t, ato, lab.InTargetDomain, lab.InTargetDomain)
	require.Equal(t, []operator.Transition{{Number: 1, PLMN: rig.ForeignB, State: operator.Done}, {Number: 2, PLMN: rig.ForeignC, State: operator.Done}}, r.Status(t, rig.Train).Transitions)
}

func TestEnteringAnAreaIsATrigger(t *testing.T) {
	r := rig.Up(t, "--domains", "2")
	ato := r.Served(t, "ato")
	r.Move(t, control.Position{Latitude: 50, Longitude: 8.6})
	rig.Expect(t, ato, lab.InTargetDomain)
	require.Equal(t, rig.ForeignB, r.Status(t, rig.Train).ServingDomain)
}

func TestTheTrainStaysServedIfTheTargetRadioCannotRegister(t *testing.T) {
	r := rig.Up(t, "--domains", "2", "--timer", "T_RETRY_RADIO=100ms")
	ato := r.Served(t, "ato")
	session := rig.Call(t, ato, r.Served(t, "ato-ts"))
	flow := rig.StartFlow(t, session)
	r.Cover(t, rig.ForeignB, false)

	transition, err := r.Desk(t, rig.Train).Trigger(rig.Within(t), rig.ForeignB)
	require.NoError(t, err)
	require.ErrorContains(t, r.Await(rig.Within(t), transition), "radio-2 did not register in 001-02")
	require.Len(t, r.Logged(t, rig.Train, "radio registration failed"), 3)
	require.Equal(t, rig.Home, r.Status(t, rig.Train).ServingDomain)
	require.NoError(t, flow.Stop().Err())
	rig.ExpectNothingElse(t, ato)

	r.Cross(t, rig.ForeignB)
	rig.Expect(t, ato, session.CallerClosure(), lab.InTargetDomain)
}

func TestATrainWithOneRadioBreaksBeforeItMakes(t *testing.T) {
	withAndWithoutMultipath(t, checkOneRadio, "--domains", "2", "--radios", "1")
}

func checkOneRadio(t *testing.T, r *rig.Rig) {
	etcs, tcms, rbc := r.Served(t, "etcs"), r.Served(t, "tcms"), r.Served(t, "rbc-a")
	ended, kept := rig.Call(t, etcs, rbc), rig.Call(t, tcms, r.Served(t, "tcms-ts"))
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, ended.CallerClosure(), lab.LostInTransition, lab.InTargetDomain)
	rig.Expect(t, rbc, ended.CalleeClosure())
	rig.Call(t, etcs, r.Served(t, "rbc-b"))
	rig.Carries(t, kept)
}

func TestServiceAndSessionsReturnWithCoverage(t *testing.T) {
	withAndWithoutMultipath(t, checkCoverage, "--domains", "1", "--timer", "T_RETRY_RADIO=100ms")
}

func checkCoverage(t *testing.T, r *rig.Rig) {
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	stream, err := session.Connect(rig.Within(t))
	require.NoError(t, err)
	defer stream.Close()

	for _, longGap := range []bool{false, true} {
		attempts := len(r.Logged(t, rig.Train, "radio registration failed"))
		r.Cover(t, rig.Home, false)
		rig.Expect(t, etcs, lab.OutOfService)
		if longGap {
			require.Contains(t, rig.ExpectFailure(t, etcs, rig.Request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable), "no transport domain")
			rig.Eventually(t, "both radios have given up", func() bool { return len(r.Logged(t, rig.Train, "radio registration failed")) >= attempts+6 })
		}
		r.Cover(t, rig.Home, true)
		rig.Expect(t, etcs, lab.InService)
		require.NoError(t, stream.Echo(rig.Within(t), rig.EchoSize))
	}
	rig.ExpectNothingElse(t, etcs, rbc)
	rig.HangUp(t, session)
}
