package bench

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"github.com/frmcs/frmcs/internal/lab/control"
)

// process is a program on one of the lab's hosts, in a process group of its own.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// start keeps the starting thread until the program exits: the kernel ties the parent-death signal to that thread.
func (n *namespace) start(cmd *exec.Cmd) (*process, error) {
	p, started := &process{cmd: cmd, exited: make(chan struct{})}, make(chan error)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	n.spawn(func(err error) {
		if err == nil {
			err = cmd.Start()
		}
		if started <- err; err == nil {
			_ = cmd.Wait()
		}
		close(p.exited)
	})
	return p, <-started
}

func (p *process) running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// signal goes to the whole group. Once the program has exited, its id may be another's.
func (p *process) signal(signal syscall.Signal) {
	if p.running() {
		_ = syscall.Kill(-p.cmd.Process.Pid, signal)
	}
}

func (p *process) exitCode() int {
	if status, ok := p.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return p.cmd.ProcessState.ExitCode()
}

// node is one role of the product.
type node struct {
	name, log string
	args, env []string

	mu      sync.Mutex
	process *process
}

func (n *node) current() *process {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.process
}

func (n *node) launch(host *namespace, program string) (*process, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.process.running() {
		return nil, fmt.Errorf("%s is running already", n.name)
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	log, err := os.OpenFile(n.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command(cmp.Or(program, self), n.args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = n.env, log, log
	n.process, err = host.start(cmd)
	return n.process, err
}

// end signals the role and waits for it to exit.
func (n *node) end(signal syscall.Signal) (exitCode int, err error) {
	p := n.current()
	if !p.running() {
		return 0, fmt.Errorf("%s is not running", n.name)
	}
	p.signal(signal)
	<-p.exited
	return p.exitCode(), nil
}

// execute runs a user's program with the caller's standard streams. It is killed if the caller or the lab goes away.
func (b *bench) execute(conn *control.Conn, host *namespace, command *control.Command, streams []*os.File) (int, error) {
	if command == nil || len(streams) != 3 {
		return 0, errors.New("the request has no command or no standard streams")
	}
	p, err := host.start(&exec.Cmd{Path: command.Path, Args: command.Args, Env: command.Env, Dir: command.Dir, Stdin: streams[0], Stdout: streams[1], Stderr: streams[2]})
	if err != nil {
		return 0, err
	}
	go func() {
		var signal syscall.Signal
		for conn.Decoder.Decode(&signal) == nil {
			p.signal(signal)
		}
		p.signal(syscall.SIGKILL)
	}()
	select {
	case <-p.exited:
	case <-b.life.Done():
		p.signal(syscall.SIGKILL)
		<-p.exited
	}
	return p.exitCode(), nil
}
