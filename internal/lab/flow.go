package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	maxFlowPackets = 200000
	// stragglerTime is how long a stopped flow waits for packets that are missing.
	stragglerTime = 2 * time.Second
	// flowBuffer keeps the loss of a busy test process from passing for the product's.
	flowBuffer = 4 << 20
)

// Flow is numbered UDP packets through a session, which the callee's host sends back.
type Flow struct {
	conn          net.Conn
	echo          net.PacketConn
	stop, stopped chan struct{}
	arrived       chan struct{}

	mu       sync.Mutex
	packets  []flowPacket
	distinct int
}

type flowPacket struct {
	sent, back time.Time
	returns    int
}

// StartFlow sends a packet each interval, and returns once the first is back.
func (s *Session) StartFlow(ctx context.Context, interval time.Duration) (*Flow, error) {
	l := s.Caller.lab
	echo, err := l.ListenPacket(ctx, s.Callee.Place.Host, "udp", netip.AddrPortFrom(s.Accepted, 0).String())
	if err != nil {
		return nil, err
	}
	conn, err := l.Dial(ctx, s.Caller.Place.Host, "udp", netip.AddrPortFrom(s.Destination, portOf(echo.LocalAddr())).String())
	if err != nil {
		return nil, errors.Join(err, echo.Close())
	}
	_, _ = echo.(*net.UDPConn).SetReadBuffer(flowBuffer), conn.(*net.UDPConn).SetReadBuffer(flowBuffer)
	f := &Flow{conn: conn, echo: echo, stop: make(chan struct{}), stopped: make(chan struct{}), arrived: make(chan struct{}, 1)}
	go f.reflect()
	go f.receive()
	go f.send(interval)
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

// send makes up for a late timer, so that the rate holds.
func (f *Flow) send(interval time.Duration) {
	defer close(f.stopped)
	start := time.Now()
	for number := range uint32(maxFlowPackets) {
		f.mu.Lock()
		f.packets = append(f.packets, flowPacket{sent: time.Now()})
		f.mu.Unlock()
		// A packet that cannot be sent counts as lost.
		_, _ = f.conn.Write(binary.BigEndian.AppendUint32(nil, number))
		select {
		case <-time.After(time.Until(start.Add(time.Duration(number+1) * interval))):
		case <-f.stop:
			return
		}
	}
}

func (f *Flow) receive() {
	for data := make([]byte, 4); ; {
		if _, err := f.conn.Read(data); errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		f.mu.Lock()
		if number := int(binary.BigEndian.Uint32(data)); number < len(f.packets) {
			packet := &f.packets[number]
			if packet.returns++; packet.returns == 1 {
				packet.back = time.Now()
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
func (f *Flow) AwaitReturn(ctx context.Context) error { return f.AwaitAfter(ctx, 0) }

// AwaitAfter does the same for a packet that follows count more.
func (f *Flow) AwaitAfter(ctx context.Context, count int) error {
	f.mu.Lock()
	first := len(f.packets) + count
	f.mu.Unlock()
	return f.await(ctx, func() bool {
		return slices.ContainsFunc(f.packets[min(first, len(f.packets)):], func(p flowPacket) bool { return p.returns > 0 })
	})
}

// Tally is what came of a flow.
type Tally struct {
	Sent, Lost, Repeated int
	// FirstLoss is when the first packet that was lost was sent.
	FirstLoss time.Time
	// RoundTrips are sorted. LongestGap is the longest time in which nothing came back.
	RoundTrips []time.Duration
	LongestGap time.Duration
}

// Err is nil if every packet came back once.
func (t Tally) Err() error {
	switch {
	case t.Lost > 0:
		return fmt.Errorf("of %d packets, %d were lost from %s on, and %d repeated", t.Sent, t.Lost, t.FirstLoss.Format(time.StampMilli), t.Repeated)
	case t.Repeated > 0:
		return fmt.Errorf("of %d packets, %d were repeated", t.Sent, t.Repeated)
	}
	return nil
}

// Stop ends the flow and counts.
func (f *Flow) Stop() Tally {
	close(f.stop)
	<-f.stopped
	ctx, cancel := context.WithTimeout(context.Background(), stragglerTime)
	defer cancel()
	_ = f.await(ctx, func() bool { return f.distinct == len(f.packets) })
	_, _ = f.conn.Close(), f.echo.Close()
	f.mu.Lock()
	defer f.mu.Unlock()
	tally := Tally{Sent: len(f.packets), Lost: len(f.packets) - f.distinct}
	var arrivals []time.Time
	for _, packet := range f.packets {
		if packet.returns > 0 {
			tally.Repeated += packet.returns - 1
			tally.RoundTrips, arrivals = append(tally.RoundTrips, packet.back.Sub(packet.sent)), append(arrivals, packet.back)
		} else if tally.FirstLoss.IsZero() {
			tally.FirstLoss = packet.sent
		}
	}
	slices.Sort(tally.RoundTrips)
	slices.SortFunc(arrivals, time.Time.Compare)
	for i := 1; i < len(arrivals); i++ {
		tally.LongestGap = max(tally.LongestGap, arrivals[i].Sub(arrivals[i-1]))
	}
	return tally
}
