package endurance

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// requireUnrecorded checks that nothing can be changed, and that what is open goes on.
func requireUnrecorded(t *testing.T, session *lab.Session, why string) {
	t.Helper()
	etcs := session.Caller
	refusals := make(chan error, 2)
	go func() {
		_, err := etcs.RequestSession(rig.Within(t), etcs.Request(session.Callee.Place.RemoteID, etcs.Place.IPv6))
		refusals <- err
	}()
	go func() {
		_, err := etcs.Subscribe(rig.Within(t), fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport})
		refusals <- err
	}()
	for range cap(refusals) {
		err := <-refusals
		rig.RequireRefusal(t, err, http.StatusServiceUnavailable, fffis.MCXEndpointNotReachable)
		require.ErrorContains(t, err, why)
	}
	open, err := etcs.Sessions(rig.Within(t))
	require.NoError(t, err)
	require.Len(t, open, 1)
	rig.Carries(t, session)
}

func TestAnEngineOutOfReachStopsNoTrafficAndClaimsNoSuccess(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	r.Cut(t, "engine", true)
	requireUnrecorded(t, session, "the engine did not answer")
	r.Cut(t, "engine", false)

	rig.HangUp(t, session)
	r.RequireNoSessions(t)
	rig.HangUp(t, rig.Call(t, etcs, rbc))
}

func TestAFullDiskIsNamedAndServiceReturnsWithSpace(t *testing.T) {
	rig.Parallel(t)
	// The lab gets a mount namespace, in which the train's state has a small disk of its own.
	dir, wrapper := t.TempDir(), filepath.Join(t.TempDir(), "frmcs")
	state := filepath.Join(dir, "state", rig.Train)
	require.NoError(t, os.MkdirAll(state, 0o700))
	script := fmt.Sprintf("#!/bin/sh\nexec unshare -m sh -c 'mount -t tmpfs -o size=32m disk \"$0\" && exec \"$@\"' %q %q \"$@\"\n", state, rig.FRMCS)
	require.NoError(t, os.WriteFile(wrapper+".sh", []byte(script), 0o600))
	// A file that this process has written cannot be run while one of its children may still hold it open.
	rig.Run(t, 0, "install", wrapper+".sh", wrapper)
	r := rig.UpWith(t, wrapper, dir, "--domains", "1", "--multipath", "off")
	filler := filepath.Join(state, "filler")
	fill := func() {
		require.Contains(t, rig.Run(t, 1, rig.FRMCS, r.On(rig.Train, "env", "LC_ALL=C", "cp", "/dev/zero", filler)...), "No space left")
	}
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	kept, ended := rig.Call(t, etcs, rbc), rig.Call(t, etcs, rbc)
	rig.HangUp(t, ended)
	fill()
	requireUnrecorded(t, kept, "the disk of the state folder is full")
	require.Contains(t, rig.ExpectFailure(t, rbc, rig.Request(t, rbc, etcs.Place.RemoteID), fffis.MCXEndpointNotReachable), "503")

	// The far end hangs up while the train can record nothing.
	require.NoError(t, rbc.CloseSession(rig.Within(t), kept.CalleeID))
	r.Exec(t, rig.Train, "rm", filler)
	rig.Expect(t, etcs, kept.CallerClosure())
	session := rig.Call(t, etcs, rbc)

	fill()
	r.Kill(t, rig.Train)
	require.ErrorContains(t, r.Lab.Start(rig.Within(t), rig.Train), "the disk of the state folder is full: free some space")
	r.Exec(t, rig.Train, "rm", filler)
	r.Start(t, rig.Train)
	rig.Carries(t, session)
}
