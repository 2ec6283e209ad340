package endurance

import (
	"database/sql"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// clock is the wall clock of the roles that tests/probe runs.
type clock struct{ file *os.File }

func upWithClock(t *testing.T, nodes []string, flags ...string) (*rig.Rig, clock) {
	rig.Parallel(t)
	dir := t.TempDir()
	file, err := os.Create(filepath.Join(dir, "clock"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	clock{file}.set(t, 0)
	require.NoError(t, os.Mkdir(filepath.Join(dir, "profiles"), 0o700))
	for _, node := range nodes {
		require.NoError(t, os.Symlink(file.Name(), filepath.Join(dir, "profiles", node+".cue.clock")))
	}
	return rig.UpIn(t, dir, append(flags, "--program", rig.Probe(t), "--domains", "1", "--multipath", "off")...), clock{file}
}

func (c clock) set(t *testing.T, ahead time.Duration) {
	_, err := c.file.WriteAt(binary.NativeEndian.AppendUint64(nil, uint64(ahead/time.Second)), 0)
	require.NoError(t, err)
}

func TestTimersRunAndSessionsLastWhenTheClockSteps(t *testing.T) {
	const year = 365 * 24 * time.Hour
	r, clock := upWithClock(t, []string{rig.Train}, "--timer", "T_INCOMING_SESSION=3s", "--timer", "T_HOLD_OFF=1s", "--timer", "N_RETRY_MCUSR_REG=0")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	unanswered := func(meanwhile func()) {
		id := rig.Request(t, rbc, etcs.Place.RemoteID)
		rig.Offered(t, etcs)
		meanwhile()
		require.Contains(t, rig.ExpectFailure(t, rbc, id, fffis.ApplicationNotReachable), "did not respond in time")
	}
	// The last step but one is that of a clock without a battery.
	for i, ahead := range []time.Duration{20 * year, 0, -time.Since(time.Unix(60, 0)), 0} {
		unanswered(func() { clock.set(t, ahead) })
		rig.Eventually(t, "the step is logged", func() bool { return len(r.Logged(t, rig.Train, "the clock has stepped")) == i+1 })
		unanswered(func() {})
		rig.Carries(t, session)
	}

	// A hold-off must end too, although the workflow has seen a date that is now years ahead.
	r.Kill(t, "domain-a")
	rig.Expect(t, etcs, lab.OutOfService)
	failures := len(r.Logged(t, rig.Train, "MC User registration failed"))
	rig.Eventually(t, "each user has tried twice more", func() bool { return len(r.Logged(t, rig.Train, "MC User registration failed")) > failures+10 })
	r.Start(t, "domain-a")
	rig.Expect(t, etcs, lab.InService, session.CallerClosure())
	rig.Expect(t, rbc, lab.OutOfService, lab.InService, session.CalleeClosure())

	// So must timers after a start on a clock that is behind the database.
	r.Kill(t, rig.Train)
	clock.set(t, -30*time.Minute)
	r.Start(t, rig.Train)
	rig.ListenAgain(t, etcs)
	rig.Expect(t, etcs, lab.InService)
	unanswered(func() {})
}

func TestWorkflowsThatHaveEndedLeaveTheDatabaseAfterADay(t *testing.T) {
	r, clock := upWithClock(t, []string{rig.Train, rig.HomeGateway, "domain-a"})
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	kept := rig.Call(t, etcs, rbc)
	for range 5 {
		rig.HangUp(t, rig.Call(t, etcs, rbc))
	}
	db, err := sql.Open("sqlite", "file:"+filepath.Join(r.Gateways[rig.Train].State, "engine.db")+"?mode=ro")
	require.NoError(t, err)
	defer db.Close()
	stored := func() (counts [3]int) {
		require.NoError(t, db.QueryRow(`SELECT (SELECT count(*) FROM executions), (SELECT count(*) FROM executions_visibility),
			(SELECT count(DISTINCT tree_id) FROM history_node)`).Scan(&counts[0], &counts[1], &counts[2]))
		return counts
	}
	// The gateway, each application and the open session.
	running := 1 + len(r.Status(t, rig.Train).Applications) + 1
	require.Greater(t, stored()[0], running+5)
	rig.Eventually(t, "the closed sessions have ended", func() bool { return len(r.Workflows(t, rig.Train, "ExecutionStatus='Running'")) == running })

	clock.set(t, 25*time.Hour)
	// A new timer makes the engine look at its others.
	rig.HangUp(t, kept)
	rig.Eventually(t, "only what runs, or has just ended, is stored", func() bool { return stored() == [3]int{running, running, running} })
}
