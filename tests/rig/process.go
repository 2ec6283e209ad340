package rig

import (
	"bufio"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Run returns all that a command printed, and checks its exit code.
func Run(t *testing.T, code int, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(Within(t), program, args...)
	output, err := cmd.CombinedOutput()
	require.Equal(t, code, cmd.ProcessState.ExitCode(), "%v: %v\n%s", args, err, output)
	return string(output)
}

// Running is a command in the background.
type Running struct {
	cmd   *exec.Cmd
	lines *bufio.Scanner
}

func Begin(t *testing.T, program string, args ...string) Running {
	t.Helper()
	cmd := exec.CommandContext(Within(t), program, args...)
	cmd.Stderr = t.Output()
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return Running{cmd, bufio.NewScanner(output)}
}

// Await returns the next line that holds a text.
func (p Running) Await(t *testing.T, text string) []byte {
	t.Helper()
	for p.lines.Scan() {
		if strings.Contains(p.lines.Text(), text) {
			return p.lines.Bytes()
		}
	}
	require.FailNow(t, "the output ended without "+text, "%v", p.cmd.Args)
	return nil
}

func (p Running) Terminate(t *testing.T) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(syscall.SIGTERM))
	require.NoError(t, p.cmd.Wait())
}

// End is for a program that SIGTERM kills.
func (p Running) End(t *testing.T) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(syscall.SIGTERM))
	_ = p.cmd.Wait()
}
