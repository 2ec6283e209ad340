package dataflow

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

// link is a path in memory, in skipped time.
type link struct {
	delay time.Duration
	// lossEvery drops each n-th frame. A stuck link blocks its sender, as a full QUIC queue does.
	lossEvery, frames atomic.Int64
	cut, stuck        atomic.Bool
	closed            chan struct{}
	close             func()
}

type arriving struct {
	frame []byte
	at    time.Time
}

type end struct {
	*link
	in, out chan arriving
	count   int64
}

func (e *end) Send(frame []byte) error {
	if e.stuck.Load() {
		<-e.closed
	}
	e.frames.Add(1)
	if e.count++; !e.cut.Load() && (e.lossEvery.Load() == 0 || e.count%e.lossEvery.Load() != 0) {
		e.out <- arriving{slices.Clone(frame), time.Now().Add(e.delay)}
	}
	return nil
}

func (e *end) Receive() ([]byte, error) {
	select {
	case a := <-e.in:
		time.Sleep(time.Until(a.at))
		return a.frame, nil
	case <-e.closed:
		return nil, net.ErrClosed
	}
}

func (e *end) Close() { e.close() }

// pair is a client and a gateway. The gateway notes the number in each packet that it gets.
type pair struct {
	client, gateway *Flow
	sent            uint32

	mu   sync.Mutex
	got  []uint32
	late time.Duration
	at   map[uint32]time.Time
}

func newPair(t *testing.T, method schemas.MultipathMethod) *pair {
	p, quiet := &pair{at: map[uint32]time.Time{}}, func(string, machines.PathState) {}
	p.client = New(Config{Method: method, Changed: quiet, Deliver: func([]byte) {}})
	p.gateway = New(Config{Method: method, Changed: quiet, AtGateway: true, Deliver: func(buf []byte) {
		number := binary.BigEndian.Uint32(buf[Headroom:])
		if !bytes.Equal(packetNumbered(number), buf[Headroom:]) {
			t.Errorf("packet %d is damaged", number)
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.got, p.late = append(p.got, number), max(p.late, time.Since(p.at[number]))
	}})
	t.Cleanup(func() {
		p.client.Close()
		p.gateway.Close()
		time.Sleep(time.Minute)
	})
	return p
}

// connect also waits for the first probes.
func (p *pair) connect(name string, rank Rank, delay time.Duration) *link {
	defer time.Sleep(3 * delay)
	return p.attach(name, rank, delay)
}

func (p *pair) attach(name string, rank Rank, delay time.Duration) *link {
	l := &link{delay: delay, closed: make(chan struct{})}
	l.close = sync.OnceFunc(func() { close(l.closed) })
	up, down := make(chan arriving, 1<<14), make(chan arriving, 1<<14)
	p.gateway.Attach(name, rank, p.client.Epoch(), &end{link: l, in: up, out: down})
	p.client.Attach(name, rank, p.gateway.Epoch(), &end{link: l, in: down, out: up})
	return l
}

// packetNumbered has sizes on both sides of the one at which a packet is halved.
func packetNumbered(number uint32) []byte {
	sizes := []int{4, MaxFrame - Headroom, MaxFrame - Headroom + 1, MTU}
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, number), MTU/4)[:sizes[int(number)%len(sizes)]]
}

// send offers a packet each millisecond.
func (p *pair) send(count int) {
	for range count {
		p.mu.Lock()
		p.at[p.sent] = time.Now()
		p.mu.Unlock()
		p.client.Send(packetNumbered(p.sent))
		p.sent++
		time.Sleep(time.Millisecond)
	}
}

// settle checks the order, and returns how many packets were lost.
func (p *pair) settle(t *testing.T) int {
	time.Sleep(time.Second)
	p.mu.Lock()
	defer p.mu.Unlock()
	require.True(t, slices.IsSorted(p.got))
	require.Len(t, slices.Compact(slices.Clone(p.got)), len(p.got))
	return int(p.sent) - len(p.got)
}

func TestAStuckPathHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Duplication)
		stuck, _ := p.connect("a", 0, 5*time.Millisecond), p.connect("b", 1, 20*time.Millisecond)
		p.send(100)
		stuck.stuck.Store(true)
		p.send(5000)
		require.Zero(t, p.settle(t))
		require.Equal(t, 20*time.Millisecond, p.late)
		require.Equal(t, machines.PathDown, p.client.Status().Path("a").State)
	})
}

func TestDuplicationFillsALossFromTheSlowerPathInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Duplication)
		quick, _ := p.connect("a", 0, 5*time.Millisecond), p.connect("b", 1, 20*time.Millisecond)
		quick.lossEvery.Store(5)
		p.send(1000)
		require.Equal(t, machines.PathLossy, p.client.Status().Path("a").State)
		quick.lossEvery.Store(0)
		p.send(1000)
		require.Zero(t, p.settle(t))
		require.Equal(t, machines.PathUp, p.client.Status().Path("a").State)
	})
}

func TestSwitchingLeavesASilentPathAndComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Switching)
		first, _ := p.connect("a", 0, 20*time.Millisecond), p.connect("b", 1, 20*time.Millisecond)
		p.send(500)
		require.Zero(t, p.client.Status().Path("b").Packets)
		first.cut.Store(true)
		p.send(1000)
		first.cut.Store(false)
		p.send(500)
		spare := p.client.Status().Path("b").Packets
		p.send(500)
		require.Equal(t, spare, p.client.Status().Path("b").Packets)
		require.InDelta(t, 200, p.settle(t), 40, "the milliseconds in which packets were lost")
	})
}

func TestDuplicationSpendsNoProbesAfterAPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Duplication)
		l := p.connect("only", 0, time.Millisecond)
		before := l.frames.Load()
		p.send(1)
		time.Sleep(idleInterval / 2)
		require.EqualValues(t, 2, l.frames.Load()-before, "the packet and its acknowledgement")
	})
}

func TestOneLostFrameIsNoSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Switching)
		first, _ := p.connect("a", 0, 20*time.Millisecond), p.connect("b", 1, 20*time.Millisecond)
		first.cut.Store(true)
		p.send(1)
		first.cut.Store(false)
		for range 100 {
			time.Sleep(10 * time.Millisecond)
			require.Equal(t, machines.PathUp, p.client.Status().Path("a").State)
		}
	})
}

func TestAPathThatIsReplacedLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Duplication)
		for range 3 {
			p.attach("a", 0, 20*time.Millisecond)
			p.send(200)
		}
		require.Zero(t, p.settle(t))
		require.Len(t, p.gateway.Status().Paths, 1)
	})
}

func TestAPeerThatRestartsIsHeardFromItsFirstPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, schemas.Splitting)
		p.connect("a", 0, time.Millisecond)
		p.send(100)
		require.Zero(t, p.settle(t))
		p.client.Close()
		p.client = New(p.client.config)
		p.send(10)
		p.connect("a", 0, time.Millisecond)
		require.Zero(t, p.settle(t))
	})
}

func TestTheReorderBufferDeliversEachPacketOnce(t *testing.T) {
	for seed := range uint64(50) {
		synctest.Test(t, func(t *testing.T) {
			const count, hold = 500, 30 * time.Millisecond
			random := rand.New(rand.NewPCG(seed, 0))
			var got []uint64
			r := &reorder{deliver: func(packet []byte) { got = append(got, be.Uint64(packet)) }}
			add := func(sequence uint64) { r.add(0, sequence, be.AppendUint64(nil, sequence), hold) }
			add(1)
			want := []uint64{1}
			for sequence := uint64(2); sequence <= count; sequence++ {
				copies := random.IntN(4)
				if copies > 0 {
					want = append(want, sequence)
				}
				for range copies {
					time.AfterFunc(time.Duration(random.Int64N(int64(hold))), func() { add(sequence) })
				}
				time.Sleep(time.Millisecond)
			}
			time.Sleep(2 * hold)
			r.mu.Lock()
			defer r.mu.Unlock()
			require.Equal(t, want, got, "seed %d", seed)
		})
	}
}

func FuzzNoFrameDisturbsAPath(f *testing.F) {
	f.Add(append((&header{kind: firstHalf, number: 1, acked: 1, received: 9, sequence: 7}).appendTo(nil), 1), append((&header{kind: secondHalf, number: 2, sequence: 7}).appendTo(nil), 2))
	f.Add((&header{kind: probe, rank: Draining, number: 1 << 31, acked: 1 << 31}).appendTo(nil), []byte{1})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		synctest.Test(t, func(t *testing.T) {
			flow := New(Config{AtGateway: true, QueueTarget: time.Millisecond, Changed: func(string, machines.PathState) {}, Deliver: func([]byte) {}})
			l := &link{closed: make(chan struct{})}
			l.close = sync.OnceFunc(func() { close(l.closed) })
			in := make(chan arriving, 2)
			path := flow.Attach("a", 0, 1, &end{link: l, in: in, out: make(chan arriving, 100)})
			defer flow.Close()
			in <- arriving{frame: slices.Clone(first)}
			in <- arriving{frame: slices.Clone(second)}
			synctest.Wait()
			require.False(t, path.Closed())
			require.LessOrEqual(t, flow.Status().Path("a").Loss, 1.0)
		})
	})
}
