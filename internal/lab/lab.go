// Package lab drives a running lab: its nodes, its radio network, and programs and sockets on its hosts.
package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"

	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Train is the node of the On-Board FRMCS.
const Train = "onboard"

// Lab is a lab that is up.
type Lab struct {
	*manifest.Manifest
	Dir string
}

// Open finds the lab in a folder.
func Open(dir string) (*Lab, error) {
	m, err := manifest.Read(dir)
	return &Lab{m, dir}, err
}

func (l *Lab) connect() (*control.Conn, error) {
	folder, err := os.Open(l.Dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	conn, err := net.DialUnix("unix", nil, control.Address(folder))
	if err != nil {
		return nil, fmt.Errorf("the lab in %s does not answer: %w", l.Dir, errors.Unwrap(err))
	}
	return control.NewConn(conn), nil
}

// exchange calls during between the request and its response.
func (l *Lab) exchange(ctx context.Context, request control.Request, files []*os.File, during func(*control.Conn)) (control.Response, []*os.File, error) {
	conn, err := l.connect()
	if err != nil {
		return control.Response{}, nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := control.Send(conn, request, files...); err != nil {
		return control.Response{}, nil, err
	}
	during(conn)
	response, results, err := control.Receive[control.Response](conn)
	switch {
	case ctx.Err() != nil && err != nil:
		err = ctx.Err()
	case err != nil:
		err = fmt.Errorf("the lab went down: %w", err)
	case response.Error != "":
		err = errors.New(response.Error)
	}
	return response, results, err
}

// Do makes a request that passes no files.
func (l *Lab) Do(ctx context.Context, request control.Request) (control.Response, error) {
	response, _, err := l.exchange(ctx, request, nil, func(*control.Conn) {})
	return response, err
}

// Kill sends a node SIGKILL.
func (l *Lab) Kill(ctx context.Context, node string) error {
	_, err := l.Do(ctx, control.Request{Operation: control.Kill, Name: node})
	return err
}

// Stop sends a node SIGTERM, and fails unless it then exits with 0.
func (l *Lab) Stop(ctx context.Context, node string) error { return l.end(ctx, control.Stop, node) }

// Suspend does the same with SIGUSR2, which leaves the node's sessions open.
func (l *Lab) Suspend(ctx context.Context, node string) error {
	return l.end(ctx, control.Suspend, node)
}

func (l *Lab) end(ctx context.Context, how control.Operation, node string) error {
	response, err := l.Do(ctx, control.Request{Operation: how, Name: node})
	if err == nil && response.ExitCode != 0 {
		return fmt.Errorf("%s exited with code %d", node, response.ExitCode)
	}
	return err
}

// Start starts a node on its state, and waits until it serves.
func (l *Lab) Start(ctx context.Context, node string) error {
	_, err := l.Do(ctx, control.Request{Operation: control.Start, Name: node})
	return err
}

// Cut silently drops everything on a link or, with false, ends that.
func (l *Lab) Cut(ctx context.Context, link string, cut bool) error {
	_, err := l.Do(ctx, control.Request{Operation: map[bool]control.Operation{true: control.Cut, false: control.Restore}[cut], Name: link})
	return err
}

// Shape sets a link's delay, loss and rate.
func (l *Lab) Shape(ctx context.Context, link string, shape control.Shape) error {
	_, err := l.Do(ctx, control.Request{Operation: control.SetShape, Name: link, Shape: shape})
	return err
}

// Cross moves the train into a domain and sends the trigger. It does not wait for the transition.
func (l *Lab) Cross(ctx context.Context, plmn fffis.PLMN) (operator.Transition, error) {
	response, err := l.Do(ctx, control.Request{Operation: control.Cross, PLMN: plmn})
	transition := operator.Transition{Number: response.Transition, PLMN: plmn, State: operator.Running}
	if transition.Number == 0 {
		transition.State = operator.NotNeeded
	}
	return transition, err
}

// Await waits for the end of a transition, and fails if the train stayed where it was.
func (l *Lab) Await(ctx context.Context, transition operator.Transition) error {
	train, err := l.OperatorOf(Train)
	if err != nil {
		return err
	}
	defer train.Close()
	if transition, err = train.Await(ctx, transition); err == nil && transition.State == operator.Failed {
		return errors.New(transition.Error)
	}
	return err
}

// Exec runs a program on a host with the given standard streams, passes signals on, and returns its exit code.
func (l *Lab) Exec(ctx context.Context, host string, args []string, streams [3]*os.File, signals <-chan os.Signal) (int, error) {
	path, err := exec.LookPath(args[0])
	if err != nil {
		return 0, err
	}
	dir, err := os.Getwd()
	if err != nil {
		return 0, err
	}
	finished := make(chan struct{})
	defer close(finished)
	request := control.Request{Operation: control.Exec, Name: host, Command: &control.Command{Path: path, Args: args, Env: os.Environ(), Dir: dir}}
	response, _, err := l.exchange(ctx, request, streams[:], func(conn *control.Conn) {
		go func() {
			for {
				select {
				case signal := <-signals:
					_ = json.NewEncoder(conn).Encode(signal)
				case <-finished:
					return
				}
			}
		}()
	})
	return response.ExitCode, err
}

func socket[T any](ctx context.Context, l *Lab, request control.Request, adopt func(*os.File) (T, error)) (result T, err error) {
	_, files, err := l.exchange(ctx, request, nil, func(*control.Conn) {})
	defer control.CloseAll(files)
	if err != nil {
		return result, err
	}
	return adopt(files[0])
}

// Dial connects from a host to an IP address and port.
func (l *Lab) Dial(ctx context.Context, host, network, address string) (net.Conn, error) {
	return socket(ctx, l, control.Request{Operation: control.Dial, Name: host, Network: network, Address: address}, net.FileConn)
}

// Listen takes TCP connections on a host.
func (l *Lab) Listen(ctx context.Context, host, address string) (net.Listener, error) {
	return socket(ctx, l, control.Request{Operation: control.Listen, Name: host, Network: "tcp", Address: address}, net.FileListener)
}

// ListenPacket opens a UDP or a raw IP socket on a host.
func (l *Lab) ListenPacket(ctx context.Context, host, network, address string) (net.PacketConn, error) {
	return socket(ctx, l, control.Request{Operation: control.ListenPacket, Name: host, Network: network, Address: address}, net.FilePacketConn)
}
