//go:build !race

// The race detector makes a sync.Pool lose what it is given.

package dataflow

import (
	"net"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

// wire is an end of a path in memory that allocates nothing itself.
type wire struct {
	in, out  chan *Kept
	received *Kept
	closed   chan struct{}
	close    func()
}

func (w *wire) Send(frame []byte) error {
	select {
	case w.out <- Keep(frame):
		return nil
	case <-w.closed:
		return net.ErrClosed
	}
}

func (w *wire) Receive() ([]byte, error) {
	w.received.Release()
	select {
	case w.received = <-w.in:
		return w.received.Bytes, nil
	case <-w.closed:
		return nil, net.ErrClosed
	}
}

func (w *wire) Close() { w.close() }

func TestAPacketPassesBothEndsWithoutAllocation(t *testing.T) {
	for _, method := range []schemas.MultipathMethod{schemas.Duplication, schemas.Splitting, schemas.Switching} {
		delivered := make(chan struct{}, 2)
		config := Config{Method: method, Changed: func(string, machines.PathState) {}, Deliver: func([]byte) { delivered <- struct{}{} }}
		client := New(config)
		config.AtGateway = true
		gateway := New(config)
		for rank, name := range []string{"a", "b"} {
			up, down, closed := make(chan *Kept, 16), make(chan *Kept, 16), make(chan struct{})
			end := sync.OnceFunc(func() { close(closed) })
			gateway.Attach(name, Rank(rank), client.Epoch(), &wire{in: up, out: down, closed: closed, close: end})
			client.Attach(name, Rank(rank), gateway.Epoch(), &wire{in: down, out: up, closed: closed, close: end})
		}
		packet := make([]byte, MTU)
		require.Zero(t, testing.AllocsPerRun(2000, func() {
			client.Send(packet[:MaxWhole])
			client.Send(packet)
			<-delivered
			<-delivered
			// AllocsPerRun has one processor, on which the path that is not waited for would starve and its queue grow.
			runtime.Gosched()
		}), method)
		client.Close()
		gateway.Close()
	}
}
