package dataflow

import (
	"slices"
	"time"

	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// Each data frame is a probe too. A path without any is probed at busyInterval for busyTime after the flow's last packet.
	idleInterval, busyInterval, busyTime = 5 * time.Second, 200 * time.Millisecond, 5 * time.Second
	// doubtInterval repeats the question while an answer is late, so that one lost frame does not pass for silence.
	// It also lets a lossy path prove itself again within seconds.
	doubtInterval = 20 * time.Millisecond
	// A path is closed after this much silence.
	abandonTime = 30 * time.Second
	drainTime   = time.Second

	lossyAbove, soundBelow = 0.08, 0.02

	// Data is acknowledged after ackTime or ackFrames, and a probe at once.
	ackTime, ackFrames = 5 * time.Millisecond, 16
)

// Carrier takes frames to the peer over one path, authenticated. Send may block; Close ends a blocked call.
type Carrier interface {
	Send(frame []byte) error
	// Receive returns a frame that is valid until the next call.
	Receive() ([]byte, error)
	Close()
}

// Path is a Multipath Datapath. It has its own goroutines, so it can hold up no other.
type Path struct {
	flow            *Flow
	name            string
	carrier         Carrier
	epoch           Epoch
	woken, troubled chan struct{}
	done            chan struct{}
	halves          halves

	// Flow.mu guards the rest.
	rank    Rank
	retired bool
	state   machines.PathState
	meter   meter
	window  *window
	own     queue
	packets uint64
	// downAt is the last frame before the path was found silent.
	downAt uint32
	// sending is set while the carrier has a frame.
	sending, probeDue bool
	checker           *time.Timer

	// What has arrived: the highest number and when, the count, and how many of them are not yet acknowledged.
	highest, arrived uint32
	highestAt        time.Time
	unacked          int
	ackAt            time.Time
}

func newPath(f *Flow, name string, rank Rank, carrier Carrier) *Path {
	p := &Path{
		flow: f, name: name, carrier: carrier, epoch: f.peerEpoch, rank: rank, state: machines.PathProbing, probeDue: true,
		woken: make(chan struct{}, 1), troubled: make(chan struct{}, 1), done: make(chan struct{}),
	}
	// Across MPTCP's subflows a longer round trip may be another path and not a queue.
	if f.config.Protocol != schemas.ProtocolMPTCP {
		p.window = newWindow(f.config.QueueTarget)
	}
	p.checker = time.AfterFunc(doubtInterval, p.check)
	go p.transmit()
	go p.listen()
	return p
}

// Closed reports whether the path has left its flow.
func (p *Path) Closed() bool {
	p.flow.mu.Lock()
	defer p.flow.mu.Unlock()
	return p.closedLocked()
}

// Troubled receives once the path has gone down or closed.
func (p *Path) Troubled() <-chan struct{} { return p.troubled }

// Silence is how long a path that is down has owed an answer. It is zero in any other state.
func (p *Path) Silence() time.Duration {
	p.flow.mu.Lock()
	defer p.flow.mu.Unlock()
	if p.state != machines.PathDown {
		return 0
	}
	return p.meter.overdue(time.Now())
}

// SetRank changes the path's rank, and tells the peer.
func (p *Path) SetRank(rank Rank) {
	p.flow.mu.Lock()
	defer p.flow.mu.Unlock()
	if rank != p.rank && !p.retired {
		p.rank, p.probeDue = rank, true
		p.wake()
		p.flow.wakeLocked()
	}
}

// Retire gives the path no more packets, and closes it once those on their way have arrived.
func (p *Path) Retire() {
	p.flow.mu.Lock()
	defer p.flow.mu.Unlock()
	p.retireLocked()
}

func (p *Path) retireLocked() {
	if !p.retired {
		p.retired, p.rank, p.probeDue = true, Draining, true
		p.wake()
		p.flow.wakeLocked()
		time.AfterFunc(drainTime, p.Close)
	}
}

// Close removes the path from its flow.
func (p *Path) Close() {
	p.flow.mu.Lock()
	defer p.flow.mu.Unlock()
	p.closeLocked()
}

func (p *Path) closedLocked() bool { return !slices.Contains(p.flow.paths, p) }

func (p *Path) closeLocked() {
	if p.closedLocked() {
		return
	}
	f := p.flow
	if f.paths = slices.DeleteFunc(f.paths, func(other *Path) bool { return other == p }); f.active == p {
		f.active = nil
	}
	p.checker.Stop()
	close(p.done)
	nudge(p.troubled)
	go p.carrier.Close()
	f.wakeLocked()
}

func (p *Path) wake() { nudge(p.woken) }

func nudge(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (p *Path) answers() bool { return p.state == machines.PathUp || p.state == machines.PathLossy }

func (p *Path) stepLocked(event machines.PathEvent) {
	// Each caller has looked at the state, so the table allows the event.
	p.state, _ = machines.Path.Step(p.state, event)
	p.flow.config.Changed(p.name, p.state)
	p.flow.wakeLocked()
}

// check runs apart from transmit, which a dead carrier may block.
func (p *Path) check() {
	p.flow.mu.Lock()
	defer p.flow.mu.Unlock()
	now := time.Now()
	overdue, interval := p.meter.overdue(now), idleInterval
	if p.closedLocked() || overdue > abandonTime {
		p.closeLocked()
		return
	}
	if overdue > p.meter.patience() && p.state != machines.PathDown {
		p.downAt = p.meter.number
		p.stepLocked(machines.PathGoesQuiet)
		nudge(p.troubled)
	}
	switch busy := now.Sub(p.flow.lastData) < busyTime; {
	case p.answers() && overdue > p.meter.rtt+doubtInterval, p.state == machines.PathLossy && busy:
		interval = doubtInterval
	// Duplication has no unused path to watch. The keep-alives of SIP would have it probe fast for ever.
	case p.state != machines.PathUp || busy && p.flow.config.Method != schemas.Duplication:
		interval = busyInterval
	}
	wait := interval - now.Sub(p.meter.lastSent)
	if wait <= 0 {
		p.probeDue, wait = true, interval
		p.wake()
	}
	if overdue > 0 && p.answers() {
		wait = min(wait, doubtInterval)
	}
	p.checker.Reset(wait)
}

func (p *Path) listen() {
	defer p.Close()
	for f := p.flow; ; {
		frame, err := p.carrier.Receive()
		if err != nil {
			return
		}
		h, ok := parseHeader(frame)
		f.mu.Lock()
		if !ok {
			f.count.Malformed++
		} else {
			p.noteLocked(time.Now(), &h)
		}
		hold := f.holdLocked()
		f.mu.Unlock()
		if !ok || h.kind < whole {
			continue
		}
		if h.kind == whole {
			f.countArrival(f.inbound.add(p.epoch, h.sequence, frame, hold))
		} else if joined := p.halves.join(h, frame); joined != nil {
			f.countArrival(f.inbound.add(p.epoch, h.sequence, joined.Bytes, hold))
			joined.Release()
		}
	}
}

func (f *Flow) countArrival(fresh bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if fresh {
		f.count.Received++
	} else {
		f.count.Duplicates++
	}
}

func (p *Path) noteLocked(now time.Time, h *header) {
	f := p.flow
	if p.closedLocked() {
		return
	}
	// Only a frame from after the verdict can show that a path is back.
	stale := p.state == machines.PathDown && int32(h.acked-p.downAt) <= 0
	if !stale && p.meter.acknowledge(now, h, p.window.sample) {
		p.judgeLocked()
		f.wakeLocked()
	}
	if h.kind == ackOnly {
		return
	}
	if p.arrived++; int32(h.number-p.highest) > 0 {
		p.highest, p.highestAt = h.number, now
		if f.config.AtGateway && !p.retired {
			p.rank = h.rank
		}
	}
	if h.kind >= whole && h.sequence > f.newest {
		f.noteDataLocked(now)
		if f.newest = h.sequence; f.config.AtGateway {
			f.active = p
		}
	}
	switch p.unacked++; {
	case h.kind == probe || p.unacked == ackFrames:
		p.ackAt = now
		p.wake()
	case p.unacked == 1:
		p.ackAt = now.Add(ackTime)
		p.wake()
	}
}

// judgeLocked follows an acknowledgement.
func (p *Path) judgeLocked() {
	switch {
	case !p.answers():
		// What an outage lost says nothing of the path as it is now.
		p.meter.loss = 0
		p.stepLocked(machines.PathAnswers)
	case p.state == machines.PathUp && p.meter.loss > lossyAbove:
		p.stepLocked(machines.PathDegrades)
	case p.state == machines.PathLossy && p.meter.loss < soundBelow:
		p.stepLocked(machines.PathRecovers)
	}
}
