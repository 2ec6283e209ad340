package rig

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Server is an outside program that runs until its test ends.
type Server struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

func Serve(t *testing.T, name string, cmd *exec.Cmd) *Server {
	t.Helper()
	log, err := os.CreateTemp(t.TempDir(), "log")
	require.NoError(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	require.NoError(t, cmd.Start())
	s := &Server{cmd, log.Name(), make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(s.exited)
	}()
	// PostgreSQL takes SIGQUIT as the order to end at once, with its children.
	t.Cleanup(func() { s.End(syscall.SIGQUIT) })
	t.Cleanup(func() {
		if lines := strings.Split(s.Output(t), "\n"); t.Failed() {
			for _, line := range lines[max(0, len(lines)-10):] {
				t.Logf("%s: %.600s", name, line)
			}
		}
	})
	return s
}

func (s *Server) Output(t *testing.T) string { return ReadFile(t, s.log) }

func (s *Server) PID() string { return strconv.Itoa(s.cmd.Process.Pid) }

// ExitCode is -1 until the program exits by itself.
func (s *Server) ExitCode() int {
	select {
	case <-s.exited:
		return s.cmd.ProcessState.ExitCode()
	default:
		return -1
	}
}

func (s *Server) End(signal syscall.Signal) {
	select {
	case <-s.exited:
	default:
		_ = syscall.Kill(-s.cmd.Process.Pid, signal)
		<-s.exited
	}
}

// FreePorts are on loopback. They are below 32768, so that no outgoing connection takes one meanwhile, and fit Temporal's table of members.
func FreePorts(t *testing.T, count int) (ports []string) {
	t.Helper()
	for len(ports) < count {
		port := strconv.Itoa(10000 + rand.N(20000))
		// The UDP port of the same number keeps other tests from choosing it before its server listens.
		claim, err := net.ListenPacket("udp", "127.0.0.1:"+port)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		if listener, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			require.NoError(t, listener.Close())
			ports = append(ports, port)
		}
	}
	return ports
}
