package management

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// meter is the start of that application's entry in the train's profile. Renaming it takes one application away and adds another.
const meter = `staticId:    "meter"`

func upManaged(t *testing.T, flags ...string) *rig.Rig {
	t.Helper()
	return rig.UpAtHome(t, append([]string{"--management", "--multipath", "off"}, flags...)...)
}

func revised(t *testing.T, r *rig.Rig, revision int, oldAndNew ...string) (string, envelope.Signed) {
	t.Helper()
	path, signed, err := r.Revise(rig.Train, revision, oldAndNew...)
	require.NoError(t, err)
	return path, signed
}

func push(t *testing.T, r *rig.Rig, signed envelope.Signed) operator.ProfileOutcome {
	t.Helper()
	outcome, err := r.PushToTrain(rig.Within(t), signed)
	require.NoError(t, err)
	return outcome
}

func hosts(status operator.Status, id fffis.StaticID) bool {
	return slices.ContainsFunc(status.Applications, func(a operator.Application) bool { return a.StaticID == id })
}

func TestAPushedProfileEndsOnlyWhatItRemovesAndOutlastsARestart(t *testing.T) {
	r := upManaged(t)
	rbc, etcs, old := r.Served(t, "rbc-a"), r.Served(t, "etcs"), r.Served(t, "meter")
	kept, ended := rig.Call(t, etcs, rbc), rig.Call(t, old, rbc)
	flow := rig.StartFlow(t, kept)

	path, _ := revised(t, r, 1, meter, `staticId: "meter-2", certificateName: "meter"`)
	output := rig.Run(t, 0, rig.FRMCSCtl, "profile", "push", path, "--lab", r.Dir, "--sign", r.Operator.Key)
	require.Equal(t, "onboard: revision 1 is in force\nmeter was deregistered\n", output)
	rig.Expect(t, rbc, ended.CalleeClosure())
	_, err := old.Gateway.Register(rig.Within(t), old.Place.RegisterData)
	rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)

	place := r.Apps["meter"]
	place.StaticID = "meter-2"
	r.Apps["meter"] = place
	rig.HangUp(t, rig.Call(t, r.Served(t, "meter"), rbc))
	require.NoError(t, flow.AwaitReturn(rig.Within(t)))
	require.NoError(t, flow.Stop().Err())
	rig.ExpectNothingElse(t, etcs)

	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	status := r.Status(t, rig.Train)
	require.Equal(t, operator.ProfileStatus{Revision: 1, Pushed: true}, status.Profile)
	require.True(t, hosts(status, "meter-2"))
	rig.Carries(t, kept)
	rig.ListenAgain(t, etcs)
	rig.Expect(t, etcs, lab.InService)
	rig.HangUp(t, kept)
	r.RequireNoSessions(t)
}

func TestAProfileThatIsForgedReplayedOlderOrBrokenIsRefused(t *testing.T) {
	r := upManaged(t)
	_, older := revised(t, r, 1)
	_, current := revised(t, r, 2)
	require.Equal(t, operator.Applied, push(t, r, current).Result)

	path, next := revised(t, r, 3)
	forged, err := lab.Sign(path, r.Apps["etcs"].Key)
	require.NoError(t, err)
	parts := strings.Split(string(current), ".")
	parts[1] = strings.Split(string(next), ".")[1]
	key, err := pki.ReadKey(r.Operator.Key)
	require.NoError(t, err)
	invalid, err := envelope.Sign([]byte(`{"kind": "onboard", "version": 1, "revision": 9}`), key)
	require.NoError(t, err)
	_, another := revised(t, r, 4, `name:    "onboard"`, `name: "train-2"`)
	_, lacking := revised(t, r, 5, "secrets/meter.login", "secrets/none")
	for _, c := range []struct {
		signed envelope.Signed
		reason string
	}{
		{forged, "its signature is not from one of management.signers"},
		{envelope.Signed(strings.Join(parts, ".")), "its signature is not from"},
		{"unsigned", "it is not a signed profile"},
		{current, "its revision is 2, and the gateway has 2 already"},
		{older, "its revision is 1, and the gateway has 2 already"},
		{invalid, "is required"},
		{another, "it is for train-2, and this gateway is onboard"},
		{lacking, "the MC user of meter"},
	} {
		outcome := push(t, r, c.signed)
		require.Equal(t, operator.Refused, outcome.Result)
		require.Contains(t, outcome.Reason, c.reason)
	}
	require.EqualValues(t, 2, r.Status(t, rig.Train).Profile.Revision)

	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	r.Start(t, rig.Train)
	require.Equal(t, operator.Refused, push(t, r, current).Result)
	require.Equal(t, operator.Applied, push(t, r, next).Result)
	r.RequireNoSessions(t)
	for _, gateway := range r.Gateways {
		spooled, err := os.ReadDir(filepath.Join(gateway.State, "spool"))
		require.NoError(t, err)
		require.Empty(t, spooled)
	}
}

func TestAProfileThatNeedsAStartWaitsForOneAndIsDroppedIfThatFails(t *testing.T) {
	r := upManaged(t, "--timer", "T_DEREGISTRATION_TIMER=0")
	restart := func() operator.ProfileStatus {
		require.NoError(t, r.Stop(rig.Within(t), rig.Train))
		r.Start(t, rig.Train)
		return r.Status(t, rig.Train).Profile
	}
	_, signed := revised(t, r, 1, "homeDomain:", "userPlane: firstPort: 25000\nhomeDomain:")
	require.Equal(t, operator.ProfileOutcome{Result: operator.Pending, Node: rig.Train, Revision: 1, Waiting: []string{"userPlane.firstPort"}}, push(t, r, signed))
	require.Equal(t, operator.ProfileStatus{Pending: 1}, r.Status(t, rig.Train).Profile)
	require.Equal(t, operator.ProfileStatus{Revision: 1, Pushed: true}, restart())

	for i, broken := range [][3]string{
		{`interface: "apps"`, `interface: "none"`, "applicationNetwork.interface"},
		{"api: {", `api: {listen: "192.0.2.1:1"`, "api.listen"},
	} {
		_, signed = revised(t, r, 2+i, broken[0], broken[1])
		require.Equal(t, operator.Pending, push(t, r, signed).Result)
		status := restart()
		require.EqualValues(t, 1, status.Revision)
		require.Contains(t, status.Dropped, broken[2])
	}
	rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a"))
	require.GreaterOrEqual(t, r.Application(t, "etcs").Sessions[0].Local.Port(), uint16(25000))
}

func TestATrainAbroadGetsItsProfileAndOneThatIsOffDoesNot(t *testing.T) {
	r := rig.Up(t, "--management", "--domains", "2", "--start-domain", string(rig.ForeignB), "--timer", "N_RETRY_MCUSR_REG=2", "--timer", "T_DEREGISTRATION_TIMER=0")
	_, signed := revised(t, r, 1)
	require.Equal(t, operator.Applied, push(t, r, signed).Result)
	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	require.Equal(t, operator.Undelivered, push(t, r, signed).Result)
}

func TestAReloadTakesTheFileAndKeepsTheOldProfileIfThatIsWrong(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	rbc, etcs, old := r.Served(t, "rbc-a"), r.Served(t, "etcs"), r.Served(t, "meter")
	session := rig.Call(t, etcs, rbc)
	reload := []string{"profile", "reload", "--lab", r.Dir}

	r.EditProfile(t, rig.Train, meter, meter+", maxSesions: 1")
	require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, reload...), "did you mean maxSessions?")
	rig.ExpectNothingElse(t, old)

	// Another MC user makes it another application, under the same id.
	r.EditProfile(t, rig.Train, "maxSesions: 1", "maxSessions: 1", "secrets/meter.sip", "secrets/meter.new")
	require.NoError(t, os.Rename(filepath.Join(r.Dir, "secrets", "meter.sip"), filepath.Join(r.Dir, "secrets", "meter.new")))
	require.NoError(t, os.Symlink("meter.new", filepath.Join(r.Dir, "secrets", "meter.sip")))
	require.Contains(t, rig.Run(t, 0, rig.FRMCSCtl, reload...), "meter was deregistered")
	again := r.Served(t, "meter")
	rig.Call(t, again, rbc)
	_, err := again.RequestSession(rig.Within(t), again.Request(rbc.Place.RemoteID, again.Place.IPv6))
	rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
	rig.Carries(t, session)

	_, signed := revised(t, r, 1)
	outcome, err := r.Desk(t, rig.Train).UpdateProfile(rig.Within(t), operator.ProfileRequest{Signed: signed})
	require.NoError(t, err)
	require.Equal(t, "the gateway's profile has no management.signers", outcome.Reason)
}

func TestACrashAtEachStepOfAnUpdateLeavesOneProfileWhole(t *testing.T) {
	r := upManaged(t, "--program", rig.Probe(t), "--timer", "T_RETRY_MCUSR_REG=200ms", "--timer", "N_RETRY_MCUSR_REG=100")
	session, profile := rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a")), r.Gateways[rig.Train].Profile
	nameAt := func(revision int64) fffis.StaticID {
		return fffis.StaticID(strings.TrimSuffix(fmt.Sprint("meter-", revision), "-0"))
	}
	for revision, crashed := int64(1), true; crashed; revision++ {
		_, signed := revised(t, r, int(revision), meter, fmt.Sprintf("staticId: %q", nameAt(revision)))
		require.NoError(t, os.WriteFile(profile+".armed", nil, 0o600))
		outcomes, ctx := make(chan operator.ProfileOutcome, 1), rig.Within(t)
		go func() {
			outcome, err := r.PushToTrain(ctx, signed)
			assert.NoError(t, err)
			outcomes <- outcome
		}()
		rig.Eventually(t, "the update has ended, or the gateway", func() bool {
			_, err := os.Stat(profile + ".armed")
			return err != nil || len(outcomes) > 0
		})
		if crashed = os.Remove(profile+".armed") != nil; crashed {
			// It may be dead already.
			_ = r.Lab.Kill(ctx, rig.Train)
			r.Start(t, rig.Train)
			status := r.Status(t, rig.Train)
			require.Contains(t, []int64{revision - 1, revision}, status.Profile.Revision)
			require.True(t, hosts(status, nameAt(status.Profile.Revision)))
		}
		outcome := <-outcomes
		require.Equal(t, operator.Applied, outcome.Result, outcome.Reason)
		status := r.Status(t, rig.Train)
		require.True(t, hosts(status, nameAt(revision)) && !hosts(status, nameAt(revision-1)))
		rig.Carries(t, session)
	}
	steps := rig.ReadFile(t, profile+".crashes")
	t.Logf("the train crashed after each of:\n%s", steps)
	for _, step := range []string{"FetchProfile", "CheckProfile", "ApplyProfile", "ReportProfile"} {
		require.Contains(t, steps, "Profile update: "+step)
	}
}

func TestTheProfileDemoPasses(t *testing.T) {
	rig.Parallel(t)
	require.Contains(t, rig.Run(t, 0, rig.FRMCS, "demo", "profile"), "The scenario passed.")
}
