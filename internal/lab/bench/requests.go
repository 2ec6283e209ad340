package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"syscall"

	"github.com/paulmach/orb"

	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func (b *bench) serveControl(folder *os.File) (stop func(), err error) {
	socket := b.path(control.SocketName)
	_ = os.Remove(socket)
	listener, err := net.ListenUnix("unix", control.Address(folder))
	if err != nil {
		return nil, fmt.Errorf("open the lab's control socket: %w", err)
	}
	// The socket runs programs as the lab's owner.
	if err := os.Chmod(socket, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				return
			}
			go b.serveRequest(control.NewConn(conn))
		}
	}()
	return func() { _ = listener.Close() }, nil
}

func (b *bench) serveRequest(conn *control.Conn) {
	defer conn.Close()
	request, files, err := control.Receive[control.Request](conn)
	defer control.CloseAll(files)
	if err != nil {
		return
	}
	var response control.Response
	var results []*os.File
	switch request.Operation {
	case control.Exec, control.Dial, control.Listen, control.ListenPacket:
		response, results, err = b.onHost(conn, request, files)
	case control.Kill, control.Stop, control.Suspend, control.Freeze, control.Thaw, control.Start:
		response.ExitCode, err = b.onNode(request)
	case control.Cut, control.Restore:
		err = b.cut(request.Name, request.Operation == control.Cut)
	case control.SetShape:
		err = b.shape(request.Name, request.Shape)
	case control.WiFiCoverage:
		err = b.coverWiFi(request.Covered)
	case control.Coverage:
		_, err = b.cover(request.PLMN, request.Covered)
	case control.Cross:
		response.Transition, err = b.cross(request.PLMN)
	case control.Move:
		err = b.move(request.Position)
	default:
		err = fmt.Errorf("the lab does not know the operation %q", request.Operation)
	}
	defer control.CloseAll(results)
	if err != nil {
		response.Error = err.Error()
	}
	_ = control.Send(conn, response, results...)
}

func (b *bench) onHost(conn *control.Conn, request control.Request, files []*os.File) (response control.Response, _ []*os.File, err error) {
	host, err := manifest.Lookup("host", b.hosts, request.Name)
	if err != nil {
		return response, nil, err
	}
	if request.Operation == control.Exec {
		b.requests.Add(1)
		defer b.requests.Done()
		response.ExitCode, err = b.execute(conn, host, request.Command, files)
		return response, nil, err
	}
	socket, err := openSocket(host, request)
	if err != nil {
		return response, nil, err
	}
	defer socket.Close()
	holder, ok := socket.(interface{ File() (*os.File, error) })
	if !ok {
		return response, nil, fmt.Errorf("a %s socket cannot be handed over", request.Network)
	}
	file, err := holder.File()
	if err != nil {
		return response, nil, err
	}
	return response, []*os.File{file}, nil
}

func openSocket(host *namespace, request control.Request) (socket io.Closer, err error) {
	if request.Operation == control.Dial {
		return host.dial(request.Network, request.Address)
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	err = host.do(func() error {
		if request.Operation == control.Listen {
			socket, err = config.Listen(context.Background(), request.Network, request.Address)
		} else {
			socket, err = config.ListenPacket(context.Background(), request.Network, request.Address)
		}
		return err
	})
	return socket, err
}

func (b *bench) onNode(request control.Request) (exitCode int, err error) {
	n, err := manifest.Lookup("node", b.nodes, request.Name)
	switch {
	case err != nil:
		return 0, err
	case request.Operation == control.Kill:
		_, err = n.end(syscall.SIGKILL)
		return 0, err
	case request.Operation == control.Stop:
		return n.end(syscall.SIGTERM)
	case request.Operation == control.Suspend:
		return n.end(syscall.SIGUSR2)
	case request.Operation == control.Freeze:
		n.current().signal(syscall.SIGSTOP)
		return 0, nil
	case request.Operation == control.Thaw:
		n.current().signal(syscall.SIGCONT)
		return 0, nil
	}
	return 0, b.startNode(b.life, n, false)
}

func (b *bench) changeAir(edit func()) error {
	err := b.air.change(edit)
	for _, modem := range b.modems {
		modem.Follow()
	}
	return err
}

func (b *bench) cover(plmn fffis.PLMN, covered bool) (domain, error) {
	domains := map[string]domain{}
	for _, d := range b.domains {
		domains[string(d.PLMN())] = d
	}
	d, err := manifest.Lookup("domain", domains, string(plmn))
	if err != nil {
		return d, err
	}
	return d, b.changeAir(func() { b.air.uncovered[plmn] = !covered })
}

// cross leaves the old domain's coverage on, as it is at a border.
func (b *bench) cross(plmn fffis.PLMN) (int, error) {
	d, err := b.cover(plmn, true)
	if err != nil {
		return 0, err
	}
	b.receiver.Move(standingIn(d))
	train, err := b.manifest.OperatorOf(onboardNode)
	if err != nil {
		return 0, err
	}
	defer train.Close()
	transition, err := train.Trigger(b.life, plmn)
	return transition.Number, err
}

func (b *bench) move(to control.Position) error {
	const kmh, cells = 3.6, 1 << 24
	if !(math.Abs(to.Latitude) <= 90 && math.Abs(to.Longitude) <= 180) || to.Cell < 0 || to.Cell >= cells {
		return errors.New("the latitude, the longitude or the cell is out of range")
	}
	b.receiver.Move(gnss.Fix{Valid: !to.NoFix, Point: orb.Point{to.Longitude, to.Latitude}, Speed: to.Speed / kmh, Course: to.Course})
	if to.Cell == 0 {
		return nil
	}
	return b.changeAir(func() { b.air.cell = to.Cell })
}
