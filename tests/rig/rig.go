package rig

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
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
	Train, HomeGateway = lab.Train, "trackside-a"

	Home, ForeignB, ForeignC fffis.PLMN = "001-01", "001-02", "001-03"
)

var patience = flag.Duration("patience", 90*time.Second, "how long a test waits for anything, which only keeps a broken one from hanging")

// Rig is one test's lab.
type Rig struct {
	*lab.Lab
	supervisor *lab.Supervisor
	operators  map[string]operator.Client
}

func Within(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), *patience)
	t.Cleanup(cancel)
	return ctx
}

// Up starts a lab with three domains, and UpAtHome one with the home domain alone.
func Up(t *testing.T, flags ...string) *Rig {
	t.Helper()
	Parallel(t)
	return UpIn(t, t.TempDir(), flags...)
}

func UpAtHome(t *testing.T, flags ...string) *Rig {
	t.Helper()
	return Up(t, append(flags, "--domains", "1")...)
}

func UpIn(t testing.TB, dir string, flags ...string) *Rig {
	t.Helper()
	return UpWith(t, FRMCS, dir, flags...)
}

func UpWith(t testing.TB, frmcs, dir string, flags ...string) *Rig {
	t.Helper()
	l, supervisor, err := lab.Launch(Within(t), frmcs, dir, flags...)
	require.NoError(t, err)
	r := &Rig{l, supervisor, map[string]operator.Client{}}
	t.Cleanup(func() {
		r.PowerOff()
		if t.Failed() {
			r.showLogs(t)
		}
	})
	return r
}

// PowerOff waits for each role to die, so that none writes to the folder afterwards.
func (r *Rig) PowerOff() {
	for _, nodes := range [][]string{Keys(r.Gateways), Keys(r.MultipathGateways), Keys(r.Domains)} {
		for _, node := range nodes {
			// The test may have ended it already.
			_ = r.Lab.Kill(context.Background(), node)
		}
	}
	_ = r.supervisor.End(syscall.SIGKILL)
}

func Keys[T any](m map[string]T) (names []string) {
	for name := range m {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func (r *Rig) showLogs(t testing.TB) {
	const shown = 25
	paths, _ := filepath.Glob(filepath.Join(r.Dir, "logs", "*"))
	for _, path := range paths {
		data, _ := os.ReadFile(path)
		lines := strings.Split(string(data), "\n")
		t.Logf("the end of %s:\n%s", filepath.Base(path), strings.Join(lines[max(0, len(lines)-shown):], "\n"))
	}
}

func (r *Rig) Do(t testing.TB, request control.Request) {
	t.Helper()
	_, err := r.Lab.Do(Within(t), request)
	require.NoError(t, err)
}

// Kill first lets a gateway note what it has sent: an event that it has not noted rightly comes again after a crash.
func (r *Rig) Kill(t testing.TB, node string) {
	t.Helper()
	if _, isGateway := r.Gateways[node]; isGateway {
		Eventually(t, node+" has sent its events", func() bool {
			return !slices.ContainsFunc(r.Status(t, node).Applications, func(a operator.Application) bool { return a.Binding == "locallyBound" && a.WaitingEvents > 0 })
		})
	}
	require.NoError(t, r.Lab.Kill(Within(t), node))
}

func (r *Rig) Start(t testing.TB, node string) {
	t.Helper()
	// A connection to the process before would fail its next request.
	delete(r.operators, node)
	require.NoError(t, r.Lab.Start(Within(t), node))
}

func (r *Rig) Cover(t testing.TB, plmn fffis.PLMN, covered bool) {
	t.Helper()
	r.Do(t, control.Request{Operation: control.Coverage, PLMN: plmn, Covered: covered})
}

func (r *Rig) Move(t testing.TB, to control.Position) {
	t.Helper()
	r.Do(t, control.Request{Operation: control.Move, Position: to})
}

// Cross returns when the transition has ended.
func (r *Rig) Cross(t testing.TB, plmn fffis.PLMN) {
	t.Helper()
	require.NoError(t, r.Await(Within(t), r.BeginCrossing(t, plmn)))
}

func (r *Rig) BeginCrossing(t testing.TB, plmn fffis.PLMN) operator.Transition {
	t.Helper()
	transition, err := r.Lab.Cross(Within(t), plmn)
	require.NoError(t, err)
	return transition
}

// EditProfile replaces the first occurrence of each old text with the new one after it.
func (r *Rig) EditProfile(t testing.TB, node string, oldAndNew ...string) {
	t.Helper()
	path := filepath.Join(r.Dir, "profiles", node+".cue")
	text := ReadFile(t, path)
	for pair := range slices.Chunk(oldAndNew, 2) {
		require.Contains(t, text, pair[0])
		text = strings.Replace(text, pair[0], pair[1], 1)
	}
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func (r *Rig) Reconfigure(t testing.TB, node string, oldAndNew ...string) {
	t.Helper()
	r.Kill(t, node)
	r.EditProfile(t, node, oldAndNew...)
	r.Start(t, node)
}

func ReadFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func (r *Rig) Desk(t testing.TB, node string) operator.Client {
	t.Helper()
	if _, known := r.operators[node]; !known {
		client, err := r.OperatorOf(node)
		require.NoError(t, err)
		r.operators[node] = client
	}
	return r.operators[node]
}

func (r *Rig) Status(t testing.TB, node string) operator.Status {
	t.Helper()
	status, err := r.Desk(t, node).Status(Within(t))
	require.NoError(t, err)
	return status
}

func (r *Rig) Application(t testing.TB, name string) operator.Application {
	t.Helper()
	all := r.Status(t, r.Apps[name].Gateway).Applications
	return all[slices.IndexFunc(all, func(a operator.Application) bool { return string(a.StaticID) == name })]
}

// Eventually is for a change of which no application is told.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for ctx, ticks := Within(t), time.Tick(25*time.Millisecond); !holds(); {
		select {
		case <-ticks:
		case <-ctx.Done():
			require.FailNow(t, "waited in vain until "+what)
		}
	}
}

func (r *Rig) AwaitCounter(t testing.TB, node, name string, atLeast uint64) {
	t.Helper()
	Eventually(t, name+" rises at "+node, func() bool { return r.Status(t, node).Counters[name] >= atLeast })
}

// RequireNoSessions checks that no gateway has a session, a tunnel or a dialog left.
func (r *Rig) RequireNoSessions(t testing.TB) {
	t.Helper()
	for node := range r.Gateways {
		Eventually(t, node+" holds no session", func() bool {
			status := r.Status(t, node)
			markers, _ := os.ReadDir(filepath.Join(r.Gateways[node].State, "sessions"))
			return status.Counters["tunnels"]+status.Counters["dialogs"] == 0 && len(markers) == 0 &&
				!slices.ContainsFunc(status.Applications, func(a operator.Application) bool { return len(a.Sessions) > 0 })
		})
	}
}

// LogEntry has the members of a role's log that tests look at.
type LogEntry struct {
	Time                                                 time.Time
	Msg, Application, PLMN, User, As, Reason, ID, KeptIn string
	AscReqData                                           n5.RequestData
	Attempt, Priority                                    int
}

func (r *Rig) Logged(t testing.TB, node, message string) (entries []LogEntry) {
	t.Helper()
	for line := range bytes.Lines([]byte(ReadFile(t, filepath.Join(r.Dir, "logs", node+".log")))) {
		var entry LogEntry
		if json.Unmarshal(line, &entry) == nil && entry.Msg == message {
			entries = append(entries, entry)
		}
	}
	return entries
}
