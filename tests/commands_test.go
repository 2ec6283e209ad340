package tests

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// run returns all that a command printed, and checks its exit code.
func run(t *testing.T, code int, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(within(t), program, args...)
	output, err := cmd.CombinedOutput()
	require.Equal(t, code, cmd.ProcessState.ExitCode(), "%v: %v\n%s", args, err, output)
	return string(output)
}

// running is a command in the background.
type running struct {
	cmd   *exec.Cmd
	lines *bufio.Scanner
}

func begin(t *testing.T, program string, args ...string) running {
	t.Helper()
	cmd := exec.CommandContext(within(t), program, args...)
	cmd.Stderr = t.Output()
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return running{cmd, bufio.NewScanner(output)}
}

// await returns the next line that holds a text.
func (p running) await(t *testing.T, text string) []byte {
	t.Helper()
	for p.lines.Scan() {
		if strings.Contains(p.lines.Text(), text) {
			return p.lines.Bytes()
		}
	}
	require.FailNow(t, "the output ended without "+text, "%v", p.cmd.Args)
	return nil
}

func (p running) terminate(t *testing.T) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(syscall.SIGTERM))
	require.NoError(t, p.cmd.Wait())
}

func TestTheDemosPass(t *testing.T) {
	for _, args := range [][]string{{"demo"}, {"demo", "border"}, {"demo", "multipath"}} {
		t.Run(strings.Join(args, " "), func(t *testing.T) {
			t.Parallel()
			output := run(t, 0, frmcs, args...)
			require.Contains(t, output, "Temporal UI of onboard: http://127.0.0.1:")
			require.Contains(t, output, "The scenario passed.")
		})
	}
	require.Contains(t, run(t, 1, frmcs, "demo", "moon"), `no scenario "moon"`)
}

func TestTheLabAndFrmcsctlFromAShell(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "a lab's 100% #1 folder?")
	up := begin(t, frmcs, "lab", "up", "--dir", dir, "--domains", "2")
	up.await(t, "The lab is up")
	require.Contains(t, run(t, 1, frmcs, "lab", "up", "--dir", dir), "is up in")
	inLab := func(code int, command string, args ...string) string {
		return run(t, code, frmcs, append([]string{"lab", command, "--dir", dir}, args...)...)
	}
	as := func(app string, args ...string) []string {
		return append([]string{"app", "--lab", dir, "--app", app}, args...)
	}

	rbc := begin(t, frmcsctl, as("rbc-a", "accept")...)
	rbc.await(t, "fsdAvlNotif")
	etcs := begin(t, frmcsctl, as("etcs", "open", "rbc-a")...)
	id := string(fromJSON[fffis.RegisteredData](t, etcs.await(t, "dynamicId")).DynamicID)
	session := string(fromJSON[fffis.Event](t, etcs.await(t, "success")).FinalAnswer.SessionID())
	require.Contains(t, run(t, 0, frmcsctl, as("etcs", "sessions", "--dynamic-id", id)...), session)
	require.Contains(t, run(t, 1, frmcsctl, as("ato", "open", "nobody")...), string(fffis.ApplicationNotReachable))

	require.Contains(t, run(t, 0, frmcsctl, "transition", "--lab", dir, "001-02"), "transition 1 to 001-02: done")
	etcs.await(t, `"nwTransition":true`)
	require.Contains(t, run(t, 0, frmcsctl, "transition", "--lab", dir, "001-02"), "serves the train already")
	require.Contains(t, run(t, 1, frmcsctl, "transition", "--lab", dir, "001-09"), "is not a domain of the profile")
	etcs.terminate(t)
	rbc.await(t, "sessionClosureNotif")

	require.Contains(t, inLab(0, "exec", lab.Train, "--", "cat", "/proc/net/dev"), "frmcs0")
	inLab(7, "exec", "etcs", "--", "sh", "-c", "exit 7")
	require.Contains(t, inLab(1, "exec", "moon", "--", "true"), `no host "moon"`)
	inLab(0, "shape", radio1, "--delay", "1ms", "--loss", "0.1", "--rate", "100")
	require.Contains(t, inLab(1, "shape", radio1, "--loss", "101"), "from 0 to 100")
	inLab(0, "cut", radio1)
	inLab(0, "restore", radio1)
	require.Contains(t, inLab(1, "cut", "radio-9"), `no link "radio-9"`)
	inLab(0, "cross", "--wait", "001-01")
	inLab(0, "kill", "trackside-b")
	require.Contains(t, inLab(1, "kill", "trackside-b"), "is not running")
	inLab(0, "start", "trackside-b")

	up.terminate(t)
	require.NoFileExists(t, filepath.Join(dir, "lab.json"))
	require.Contains(t, readFile(t, filepath.Join(dir, "logs", "onboard.log")), "the operation is closed")
	require.Contains(t, inLab(1, "kill", lab.Train), "no lab is up")
}

func TestANodeRefusesABadProfileByFileLineAndField(t *testing.T) {
	for _, role := range []string{"onboard", "trackside", "domain", "mpgateway"} {
		example := filepath.Join("..", "examples", role+".cue")
		require.Contains(t, run(t, 0, frmcsctl, "profile", "vet", example), "a valid "+role+" profile")

		text, path := readFile(t, example), filepath.Join(t.TempDir(), "bad.cue")
		require.NoError(t, os.WriteFile(path, []byte(text+"colour: 7\n"), 0o600))
		want := fmt.Sprintf("%s:%d: colour: is not a known field", path, strings.Count(text, "\n")+1)
		require.Contains(t, run(t, 1, frmcsctl, "profile", "vet", path), want)
		args := []string{role, "--profile", path}
		if role != "domain" {
			args = append(args, "--state", t.TempDir())
		}
		require.Contains(t, run(t, 1, frmcs, args...), want)
	}
}
