package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// A flow sends at most maxFlowPackets, one each flowInterval.
	flowInterval   = 5 * time.Millisecond
	maxFlowPackets = 60000
	// stragglerTime is how long a stopped flow waits for packets that are missing.
	stragglerTime = 2 * time.Second
)

func portOf(addr net.Addr) uint16 { return netip.MustParseAddrPort(addr.String()).Port() }

// Stream is a TCP connection through a session, to an echo on the callee's host.
type Stream struct {
	conn, served net.Conn
	// Source is where the callee sees the connection come from.
	Source netip.Addr
}

// Connect opens a stream.
func (s *Session) Connect(ctx context.Context) (*Stream, error) {
	l := s.Caller.lab
	listener, err := l.Listen(ctx, s.Callee.Place.Host, netip.AddrPortFrom(s.Accepted, 0).String())
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	conn, err := l.Dial(ctx, s.Caller.Place.Host, "tcp", netip.AddrPortFrom(s.Destination, portOf(listener.Addr())).String())
	if err != nil {
		return nil, err
	}
	served, err := listener.Accept()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	go func() { _, _ = io.Copy(served, served) }()
	return &Stream{conn, served, netip.MustParseAddrPort(served.RemoteAddr().String()).Addr()}, nil
}

// Echo sends random bytes and checks that the same come back.
func (s *Stream) Echo(ctx context.Context, size int) error {
	defer context.AfterFunc(ctx, func() { _ = s.conn.SetDeadline(time.Now()) })()
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = rand.Read(sent)
	written := make(chan error, 1)
	go func() {
		_, err := s.conn.Write(sent)
		written <- err
	}()
	_, err := io.ReadFull(s.conn, got)
	if err = errors.Join(err, <-written); err == nil && !bytes.Equal(sent, got) {
		return errors.New("the bytes that came back differ")
	}
	return err
}

// Close closes both ends.
func (s *Stream) Close() error { return errors.Join(s.conn.Close(), s.served.Close()) }

// Echo carries bytes to the callee and back on a connection of their own.
func (s *Session) Echo(ctx context.Context, size int) error {
	stream, err := s.Connect(ctx)
	if err != nil {
		return err
	}
	return errors.Join(stream.Echo(ctx, size), stream.Close())
}

// Flow is numbered UDP packets through a session, which the callee's host sends back.
type Flow struct {
	conn          net.Conn
	echo          net.PacketConn
	stop, stopped chan struct{}
	arrived       chan struct{}

	mu sync.Mutex
	// returns counts how often each packet came back.
	returns  []int
	distinct int
}

// StartFlow returns once the first packet is back.
func (s *Session) StartFlow(ctx context.Context) (*Flow, error) {
	l := s.Caller.lab
	echo, err := l.ListenPacket(ctx, s.Callee.Place.Host, "udp", netip.AddrPortFrom(s.Accepted, 0).String())
	if err != nil {
		return nil, err
	}
	conn, err := l.Dial(ctx, s.Caller.Place.Host, "udp", netip.AddrPortFrom(s.Destination, portOf(echo.LocalAddr())).String())
	if err != nil {
		return nil, errors.Join(err, echo.Close())
	}
	f := &Flow{conn: conn, echo: echo, stop: make(chan struct{}), stopped: make(chan struct{}), arrived: make(chan struct{}, 1)}
	go f.reflect()
	go f.receive()
	go f.send()
	if err := f.AwaitReturn(ctx); err != nil {
		f.Stop()
		return nil, err
	}
	return f, nil
}

func (f *Flow) reflect() {
	for packet := make([]byte, 4); ; {
		n, from, err := f.echo.ReadFrom(packet)
		if err != nil {
			return
		}
		_, _ = f.echo.WriteTo(packet[:n], from)
	}
}

func (f *Flow) send() {
	defer close(f.stopped)
	ticks := time.Tick(flowInterval)
	for number := range uint32(maxFlowPackets) {
		f.mu.Lock()
		f.returns = append(f.returns, 0)
		f.mu.Unlock()
		// A packet that cannot be sent counts as lost.
		_, _ = f.conn.Write(binary.BigEndian.AppendUint32(nil, number))
		select {
		case <-ticks:
		case <-f.stop:
			return
		}
	}
}

func (f *Flow) receive() {
	for packet := make([]byte, 4); ; {
		if _, err := f.conn.Read(packet); errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		f.mu.Lock()
		if number := int(binary.BigEndian.Uint32(packet)); number < len(f.returns) {
			if f.returns[number]++; f.returns[number] == 1 {
				f.distinct++
			}
		}
		f.mu.Unlock()
		select {
		case f.arrived <- struct{}{}:
		default:
		}
	}
}

func (f *Flow) await(ctx context.Context, doneLocked func() bool) error {
	for {
		f.mu.Lock()
		done := doneLocked()
		f.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-f.arrived:
		case <-ctx.Done():
			return fmt.Errorf("no packet came back: %w", ctx.Err())
		}
	}
}

// AwaitReturn waits for a packet that is sent from now on to come back.
func (f *Flow) AwaitReturn(ctx context.Context) error {
	f.mu.Lock()
	first := len(f.returns)
	f.mu.Unlock()
	return f.await(ctx, func() bool { return slices.ContainsFunc(f.returns[first:], func(count int) bool { return count > 0 }) })
}

// Tally is what came of a flow.
type Tally struct{ Sent, Lost, Repeated int }

// Err is nil if every packet came back once.
func (t Tally) Err() error {
	if t.Lost > 0 || t.Repeated > 0 {
		return fmt.Errorf("of %d packets, %d were lost and %d repeated", t.Sent, t.Lost, t.Repeated)
	}
	return nil
}

// Stop ends the flow and counts.
func (f *Flow) Stop() Tally {
	close(f.stop)
	<-f.stopped
	ctx, cancel := context.WithTimeout(context.Background(), stragglerTime)
	defer cancel()
	_ = f.await(ctx, func() bool { return f.distinct == len(f.returns) })
	_, _ = f.conn.Close(), f.echo.Close()
	f.mu.Lock()
	defer f.mu.Unlock()
	tally := Tally{Sent: len(f.returns), Lost: len(f.returns) - f.distinct}
	for _, count := range f.returns {
		tally.Repeated += max(0, count-1)
	}
	return tally
}
