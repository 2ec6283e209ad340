package carrier

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/schemas"
)

// maxOpenings bounds the connections of one port that have not been admitted yet.
const maxOpenings = 1024

// Listener takes the datapaths of one policy at the gateway.
type Listener struct {
	Target
	// Admit finds the flow that a client may join.
	Admit func(client *x509.Certificate, hello Hello) (*dataflow.Flow, error)
	// Refused counts connections and datagrams that proved no right to a dataflow.
	Refused *atomic.Uint64

	openings atomic.Int32
}

// Start listens until ctx ends.
func (l *Listener) Start(ctx context.Context, address string) error {
	start := l.startStreams
	if l.Protocol == schemas.ProtocolQUIC {
		start = l.startQUIC
	}
	if err := start(ctx, address); err != nil {
		return fmt.Errorf("listen for %s on %s: %w", l.Protocol, address, err)
	}
	return nil
}

// acceptAll runs until the listener is closed.
func acceptAll[Conn any](ctx context.Context, l *Listener, accept func() (Conn, error), drop func(Conn), secure func(context.Context, Conn) (opening, error)) {
	for {
		conn, err := accept()
		switch {
		case ctx.Err() != nil || errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			// Out of file descriptors, most likely.
			time.Sleep(100 * time.Millisecond)
		case l.openings.Load() >= maxOpenings:
			drop(conn)
		default:
			l.openings.Add(1)
			go func() {
				defer l.openings.Add(-1)
				ctx, cancel := context.WithTimeout(ctx, HandshakeTime)
				defer cancel()
				stop := context.AfterFunc(ctx, func() { drop(conn) })
				if pending, err := secure(ctx, conn); err != nil || !l.greet(pending, stop) {
					drop(conn)
				}
				if stop() {
					l.Refused.Add(1)
				}
			}()
		}
	}
}

func (l *Listener) greet(pending opening, keep func() bool) bool {
	hello, err := readMessage[Hello](pending.greeting)
	if err != nil {
		return false
	}
	flow, err := l.Admit(pending.peer, hello)
	if err != nil {
		// The client closes once it has read this.
		if writeMessage(pending.greeting, welcome{Refusal: err.Error()}) == nil {
			_, _ = readRecord(pending.greeting, new(recordRoom))
		}
		return false
	}
	carrier, err := pending.finish()
	if err != nil {
		return false
	}
	if writeMessage(pending.greeting, welcome{Epoch: flow.Epoch()}) != nil || !keep() {
		carrier.Close()
		return false
	}
	flow.Attach(string(hello.Module), min(hello.Rank, dataflow.Draining), hello.Epoch, carrier)
	return true
}
