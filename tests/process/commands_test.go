package process

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestTheDemosPass(t *testing.T) {
	for _, args := range [][]string{{"demo"}, {"demo", "border"}, {"demo", "multipath"}} {
		t.Run(strings.Join(args, " "), func(t *testing.T) {
			if slices.Contains(args, "multipath") {
				rig.Alone(t)
			} else {
				rig.Parallel(t)
			}
			output := rig.Run(t, 0, rig.FRMCS, args...)
			require.Contains(t, output, "Temporal UI of onboard: http://127.0.0.1:")
			require.Contains(t, output, "The scenario passed.")
		})
	}
	require.Contains(t, rig.Run(t, 1, rig.FRMCS, "demo", "moon"), `no scenario "moon"`)
}

func TestTheLabAndFrmcsctlFromAShell(t *testing.T) {
	rig.Parallel(t)
	dir := filepath.Join(t.TempDir(), "a lab's 100% #1 folder?")
	up := rig.Begin(t, rig.FRMCS, "lab", "up", "--dir", dir, "--domains", "2")
	up.Await(t, "The lab is up")
	require.Contains(t, rig.Run(t, 1, rig.FRMCS, "lab", "up", "--dir", dir), "is up in")
	inLab := func(code int, command string, args ...string) string {
		return rig.Run(t, code, rig.FRMCS, append([]string{"lab", command, "--dir", dir}, args...)...)
	}
	as := func(app string, args ...string) []string {
		return append([]string{"app", "--lab", dir, "--app", app}, args...)
	}

	rbc := rig.Begin(t, rig.FRMCSCtl, as("rbc-a", "accept")...)
	rbc.Await(t, "fsdAvlNotif")
	etcs := rig.Begin(t, rig.FRMCSCtl, as("etcs", "open", "rbc-a")...)
	id := string(rig.FromJSON[fffis.RegisteredData](t, etcs.Await(t, "dynamicId")).DynamicID)
	session := string(rig.FromJSON[fffis.Event](t, etcs.Await(t, "success")).FinalAnswer.SessionID())
	require.Contains(t, rig.Run(t, 0, rig.FRMCSCtl, as("etcs", "sessions", "--dynamic-id", id)...), session)
	require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, as("ato", "open", "nobody")...), string(fffis.ApplicationNotReachable))

	require.Contains(t, rig.Run(t, 0, rig.FRMCSCtl, "transition", "--lab", dir, "001-02"), "transition 1 to 001-02: done")
	etcs.Await(t, `"nwTransition":true`)
	require.Contains(t, rig.Run(t, 0, rig.FRMCSCtl, "transition", "--lab", dir, "001-02"), "serves the train already")
	require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, "transition", "--lab", dir, "001-09"), "is not a domain of the profile")
	etcs.Terminate(t)
	rbc.Await(t, "sessionClosureNotif")

	require.Contains(t, inLab(0, "exec", lab.Train, "--", "cat", "/proc/net/dev"), "frmcs0")
	inLab(7, "exec", "etcs", "--", "sh", "-c", "exit 7")
	require.Contains(t, inLab(1, "exec", "moon", "--", "true"), `no host "moon"`)
	inLab(0, "shape", "radio-1", "--delay", "1ms", "--loss", "0.1", "--rate", "100")
	require.Contains(t, inLab(1, "shape", "radio-1", "--loss", "101"), "from 0 to 100")
	inLab(0, "cut", "radio-1")
	inLab(0, "restore", "radio-1")
	require.Contains(t, inLab(1, "cut", "radio-9"), `no link "radio-9"`)
	inLab(0, "cross", "--wait", "001-01")
	inLab(0, "kill", "trackside-b")
	require.Contains(t, inLab(1, "kill", "trackside-b"), "is not running")
	inLab(0, "start", "trackside-b")

	up.Terminate(t)
	require.NoFileExists(t, filepath.Join(dir, "lab.json"))
	require.Contains(t, rig.ReadFile(t, filepath.Join(dir, "logs", "onboard.log")), "the operation is closed")
	require.Contains(t, inLab(1, "kill", lab.Train), "no lab is up")
}

func TestANodeRefusesABadProfileByFileLineAndField(t *testing.T) {
	for _, role := range []string{"onboard", "trackside", "domain", "mpgateway"} {
		example := filepath.Join("../../examples", role+".cue")
		require.Contains(t, rig.Run(t, 0, rig.FRMCSCtl, "profile", "vet", example), "a valid "+role+" profile")

		text, path := rig.ReadFile(t, example), filepath.Join(t.TempDir(), "bad.cue")
		require.NoError(t, os.WriteFile(path, []byte(text+"colour: 7\n"), 0o600))
		want := fmt.Sprintf("%s:%d: colour: is not a known field", path, strings.Count(text, "\n")+1)
		require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, "profile", "vet", path), want)
		args := []string{role, "--profile", path}
		if role != "domain" {
			args = append(args, "--state", t.TempDir())
		}
		require.Contains(t, rig.Run(t, 1, rig.FRMCS, args...), want)
	}
}
