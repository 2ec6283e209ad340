package tests

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	train, homeGateway = lab.Train, "trackside-a"

	home, foreignB, foreignC fffis.PLMN = "001-01", "001-02", "001-03"

	// patience only keeps a broken test from hanging.
	patience = 90 * time.Second
)

// rig is one test's lab.
type rig struct {
	*lab.Lab
	supervisor *lab.Supervisor
	operators  map[string]operator.Client
}

func within(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// up starts a lab with three domains, and upAtHome one with the home domain alone.
func up(t *testing.T, flags ...string) *rig {
	t.Helper()
	t.Parallel()
	return upIn(t, t.TempDir(), flags...)
}

func upAtHome(t *testing.T, flags ...string) *rig {
	t.Helper()
	return up(t, append(flags, "--domains", "1")...)
}

func upIn(t testing.TB, dir string, flags ...string) *rig {
	t.Helper()
	l, supervisor, err := lab.Launch(within(t), frmcs, dir, flags...)
	require.NoError(t, err)
	r := &rig{l, supervisor, map[string]operator.Client{}}
	t.Cleanup(func() {
		r.powerOff()
		if t.Failed() {
			r.showLogs(t)
		}
	})
	return r
}

// powerOff waits for each role to die, so that none writes to the folder afterwards.
func (r *rig) powerOff() {
	for _, nodes := range [][]string{keys(r.Gateways), keys(r.MultipathGateways), keys(r.Domains)} {
		for _, node := range nodes {
			// The test may have ended it already.
			_ = r.Kill(context.Background(), node)
		}
	}
	_ = r.supervisor.End(syscall.SIGKILL)
}

func keys[T any](m map[string]T) (names []string) {
	for name := range m {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func (r *rig) showLogs(t testing.TB) {
	const shown = 25
	paths, _ := filepath.Glob(filepath.Join(r.Dir, "logs", "*"))
	for _, path := range paths {
		data, _ := os.ReadFile(path)
		lines := strings.Split(string(data), "\n")
		t.Logf("the end of %s:\n%s", filepath.Base(path), strings.Join(lines[max(0, len(lines)-shown):], "\n"))
	}
}

func (r *rig) do(t testing.TB, request control.Request) {
	t.Helper()
	_, err := r.Do(within(t), request)
	require.NoError(t, err)
}

func (r *rig) kill(t testing.TB, node string) {
	t.Helper()
	require.NoError(t, r.Kill(within(t), node))
}

func (r *rig) start(t testing.TB, node string) {
	t.Helper()
	// A connection to the process before would fail its next request.
	delete(r.operators, node)
	require.NoError(t, r.Start(within(t), node))
}

func (r *rig) cover(t testing.TB, plmn fffis.PLMN, covered bool) {
	t.Helper()
	r.do(t, control.Request{Operation: control.Coverage, PLMN: plmn, Covered: covered})
}

func (r *rig) move(t testing.TB, to control.Position) {
	t.Helper()
	r.do(t, control.Request{Operation: control.Move, Position: to})
}

// cross returns when the transition has ended.
func (r *rig) cross(t testing.TB, plmn fffis.PLMN) {
	t.Helper()
	require.NoError(t, r.Await(within(t), r.beginCrossing(t, plmn)))
}

func (r *rig) beginCrossing(t testing.TB, plmn fffis.PLMN) operator.Transition {
	t.Helper()
	transition, err := r.Cross(within(t), plmn)
	require.NoError(t, err)
	return transition
}

// editProfile replaces the first occurrence of each old text with the new one after it.
func (r *rig) editProfile(t testing.TB, node string, oldAndNew ...string) {
	t.Helper()
	path := filepath.Join(r.Dir, "profiles", node+".cue")
	text := readFile(t, path)
	for pair := range slices.Chunk(oldAndNew, 2) {
		require.Contains(t, text, pair[0])
		text = strings.Replace(text, pair[0], pair[1], 1)
	}
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func (r *rig) reconfigure(t testing.TB, node string, oldAndNew ...string) {
	t.Helper()
	r.kill(t, node)
	r.editProfile(t, node, oldAndNew...)
	r.start(t, node)
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func (r *rig) operator(t testing.TB, node string) operator.Client {
	t.Helper()
	if _, known := r.operators[node]; !known {
		client, err := r.OperatorOf(node)
		require.NoError(t, err)
		r.operators[node] = client
	}
	return r.operators[node]
}

func (r *rig) status(t testing.TB, node string) operator.Status {
	t.Helper()
	status, err := r.operator(t, node).Status(within(t))
	require.NoError(t, err)
	return status
}

func (r *rig) application(t testing.TB, name string) operator.Application {
	t.Helper()
	all := r.status(t, r.Apps[name].Gateway).Applications
	return all[slices.IndexFunc(all, func(a operator.Application) bool { return string(a.StaticID) == name })]
}

// eventually is for a change of which no application is told.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for ctx, ticks := within(t), time.Tick(25*time.Millisecond); !holds(); {
		select {
		case <-ticks:
		case <-ctx.Done():
			require.FailNow(t, "waited in vain until "+what)
		}
	}
}

func (r *rig) awaitCounter(t testing.TB, node, name string, atLeast uint64) {
	t.Helper()
	eventually(t, name+" rises at "+node, func() bool { return r.status(t, node).Counters[name] >= atLeast })
}

// requireNoSessions checks that no gateway has a session, a tunnel or a dialog left.
func (r *rig) requireNoSessions(t testing.TB) {
	t.Helper()
	for node := range r.Gateways {
		eventually(t, node+" holds no session", func() bool {
			status := r.status(t, node)
			markers, _ := os.ReadDir(filepath.Join(r.Gateways[node].State, "sessions"))
			return status.Counters["tunnels"]+status.Counters["dialogs"] == 0 && len(markers) == 0 &&
				!slices.ContainsFunc(status.Applications, func(a operator.Application) bool { return len(a.Sessions) > 0 })
		})
	}
}

// logEntry has the members of a role's log that tests look at.
type logEntry struct {
	Time                                         time.Time
	Msg, Application, PLMN, User, As, Reason, ID string
	AscReqData                                   n5.RequestData
	Attempt, Priority                            int
}

func (r *rig) logged(t testing.TB, node, message string) (entries []logEntry) {
	t.Helper()
	for line := range bytes.Lines([]byte(readFile(t, filepath.Join(r.Dir, "logs", node+".log")))) {
		var entry logEntry
		if json.Unmarshal(line, &entry) == nil && entry.Msg == message {
			entries = append(entries, entry)
		}
	}
	return entries
}
