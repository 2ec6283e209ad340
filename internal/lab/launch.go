package lab

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/frmcs/frmcs/internal/lab/bench"
)

// SupervisorCommand is the hidden subcommand of `frmcs lab` that runs inside the user namespace.
const SupervisorCommand = "supervise"

// Supervisor is a lab's process.
type Supervisor struct {
	cmd *exec.Cmd
	// Ended is closed when the process has exited.
	Ended chan struct{}
	err   error
}

// Spawn starts the frmcs binary as a supervisor, with the flags of `lab up`. The supervisor stops if this process dies.
func Spawn(binary string, flags []string, stdout, stderr io.Writer) (*Supervisor, error) {
	s, started := &Supervisor{Ended: make(chan struct{})}, make(chan error)
	start := func(inUserNamespace bool) error {
		s.cmd = exec.Command(binary, append([]string{"lab", SupervisorCommand}, flags...)...)
		s.cmd.Stdout, s.cmd.Stderr = stdout, stderr
		s.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
		if attr := s.cmd.SysProcAttr; inUserNamespace {
			attr.Cloneflags = syscall.CLONE_NEWUSER
			attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
			attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
		}
		return s.cmd.Start()
	}
	go func() {
		// The parent-death signal is tied to this thread.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := start(true)
		if err != nil && os.Geteuid() == 0 {
			err = start(false)
		}
		if started <- err; err == nil {
			s.err = s.cmd.Wait()
		}
		close(s.Ended)
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("start the lab: %w\n%s", err, bench.NamespaceAdvice)
	}
	return s, nil
}

// End signals the supervisor and waits for it. SIGTERM lets the gateways close; SIGKILL is a power cut for every node.
func (s *Supervisor) End(signal syscall.Signal) error {
	// The process may have exited already.
	_ = s.cmd.Process.Signal(signal)
	<-s.Ended
	return s.err
}

// Launch brings a lab up in a folder, and waits until it is ready.
func Launch(ctx context.Context, binary, dir string, flags ...string) (*Lab, *Supervisor, error) {
	output, input, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	var complaints bytes.Buffer
	s, err := Spawn(binary, append([]string{"--dir", dir}, flags...), input, &complaints)
	if err = errors.Join(err, input.Close()); err != nil {
		return nil, nil, errors.Join(err, output.Close())
	}
	// The supervisor says nothing until it is ready.
	spoke := make(chan error, 1)
	go func() {
		defer output.Close()
		lines := bufio.NewReader(output)
		_, err := lines.ReadString('\n')
		spoke <- err
		_, _ = io.Copy(io.Discard, lines)
	}()
	select {
	case err = <-spoke:
	case <-ctx.Done():
		err = ctx.Err()
	}
	var l *Lab
	if err == nil {
		l, err = Open(dir)
	}
	if err != nil {
		_ = s.End(syscall.SIGKILL)
		return nil, nil, errors.Join(ctx.Err(), fmt.Errorf("the lab did not come up: %s", bytes.TrimSpace(complaints.Bytes())))
	}
	return l, s, nil
}
