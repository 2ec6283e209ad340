// Package dataflow is the Multipath Dataflow Handler of TS 103 765-1 5.3.3, the same at both ends. It spreads
// a dataflow's packets over paths, measures the paths, and puts what arrives back in order. It knows no socket.
package dataflow

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// A packet waits at most this long for a path: briefly in a bulk dataflow, whose senders then slow down.
	bulkAge, criticalAge = 100 * time.Millisecond, time.Second

	// A gap in the sequence is waited for as long as the paths differ, plus holdMargin, up to these limits.
	// A path that is slower than the best by more than maxSplitHold takes no part in splitting.
	holdMargin, maxSplitHold, maxDuplicateHold = 20 * time.Millisecond, 150 * time.Millisecond, 30 * time.Millisecond

	maxPaths = 32
)

// Epoch tells one handler of a dataflow from its successor, whose sequence starts again.
type Epoch uint64

// Config sets a flow up.
type Config struct {
	Protocol    schemas.MultipathProtocol
	Method      schemas.MultipathMethod
	QueueTarget time.Duration
	// AtGateway makes the flow follow the ranks and the choice of path of its peer.
	AtGateway bool
	// Deliver takes each packet, which starts Headroom bytes into the slice and is valid only during the call.
	Deliver func(packet []byte)
	// Changed hears of each new state of a path. It must not call the flow.
	Changed func(path string, state machines.PathState)
}

// Flow is one end of a dataflow. It is safe for concurrent use.
type Flow struct {
	config  Config
	epoch   Epoch
	inbound reorder

	mu        sync.Mutex
	closed    bool
	peerEpoch Epoch
	paths     []*Path
	// shared feeds the paths in switching and splitting, and duplication while there is no path.
	shared   queue
	sequence uint64
	// active is the path of a switching flow, and newest the highest sequence that has arrived.
	active   *Path
	newest   uint64
	lastData time.Time
	count    Counters
}

// New makes a flow with no paths.
func New(config Config) *Flow {
	return &Flow{config: config, epoch: Epoch(rand.Uint64()), inbound: reorder{deliver: config.Deliver}}
}

// Epoch is what the peer needs for Attach.
func (f *Flow) Epoch() Epoch { return f.epoch }

// Attach adds a path and takes its carrier over. One with the same name drains.
func (f *Flow) Attach(name string, rank Rank, peer Epoch, carrier Carrier) *Path {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, old := range slices.Clone(f.paths) {
		if peer != f.peerEpoch || len(f.paths) >= maxPaths {
			old.closeLocked()
		} else if old.name == name {
			old.retireLocked()
		}
	}
	if peer != f.peerEpoch {
		f.peerEpoch, f.newest = peer, 0
		f.inbound.restart(peer)
	}
	p := newPath(f, name, rank, carrier)
	if f.paths = append(f.paths, p); f.closed {
		p.closeLocked()
	}
	return p
}

// Close closes every path.
func (f *Flow) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.closed = true; len(f.paths) > 0; {
		f.paths[0].closeLocked()
	}
}

// Send queues a copy of a packet of up to MTU bytes. It never waits for a path.
func (f *Flow) Send(packet []byte) {
	now, maxAge, sequence := time.Now(), criticalAge, uint64(0)
	if f.config.QueueTarget > 0 {
		maxAge = bulkAge
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.noteDataLocked(now)
	f.count.Sent++
	// Even a path that seems down gets its copy: the verdict may be wrong.
	if f.config.Method == schemas.Duplication && len(f.shared.items) == 0 {
		for _, p := range f.paths {
			if p.rank != Draining {
				if sequence == 0 {
					sequence = f.nextSequenceLocked()
				}
				p.own.add(packet, sequence, now, maxAge)
			}
		}
	}
	if sequence == 0 {
		f.count.Dropped += f.shared.add(packet, 0, now, maxAge)
	}
	f.wakeLocked()
}

// noteDataLocked has all paths of a flow that was idle probed now, the unused ones too.
func (f *Flow) noteDataLocked(now time.Time) {
	if now.Sub(f.lastData) >= busyTime {
		for _, p := range f.paths {
			p.checker.Reset(0)
		}
	}
	f.lastData = now
}

func (f *Flow) nextSequenceLocked() uint64 {
	f.sequence++
	return f.sequence
}

func (f *Flow) wakeLocked() {
	for _, p := range f.paths {
		if len(p.own.items) > 0 || len(f.shared.items) > 0 && f.usesLocked(p) {
			p.wake()
		}
	}
}

var grades = map[machines.PathState]int{machines.PathUp: 0, machines.PathLossy: 1, machines.PathProbing: 2, machines.PathDown: 3}

// grade is lower for a path that is more fit for use.
func (p *Path) grade() int {
	if p.rank == Draining {
		return len(grades)
	}
	return grades[p.state]
}

func byPreference(a, b *Path) int {
	return cmp.Or(cmp.Compare(a.grade(), b.grade()), cmp.Compare(a.rank, b.rank))
}

func byDelay(a, b *Path) int {
	return cmp.Or(cmp.Compare(a.grade(), b.grade()), cmp.Compare(a.meter.rtt, b.meter.rtt))
}

// usesLocked is the datapath selection of 5.3.7.2: whether a path may take packets from the shared queue.
func (f *Flow) usesLocked(p *Path) bool {
	if f.config.Method == schemas.Splitting {
		best := slices.MinFunc(f.paths, byDelay)
		return p.grade() == best.grade() && p.meter.rtt-best.meter.rtt < maxSplitHold
	}
	best := slices.MinFunc(f.paths, byPreference)
	// The gateway stays on the client's choice while that is as fit as any.
	if f.active == nil || best.grade() < f.active.grade() || !f.config.AtGateway && byPreference(best, f.active) < 0 {
		f.active = best
	}
	return p == f.active
}

// yieldsLocked has a splitting flow fill its quickest path first.
func (f *Flow) yieldsLocked(p *Path, now time.Time) bool {
	return f.config.Method == schemas.Splitting && slices.ContainsFunc(f.paths, func(other *Path) bool {
		if other.sending || byDelay(other, p) >= 0 {
			return false
		}
		room, _ := other.window.allows(now, other.meter.inFlight)
		if room {
			other.wake()
		}
		return room
	})
}

// holdLocked is how long a gap may take to be filled from another path.
func (f *Flow) holdLocked() time.Duration {
	var quickest, slowest time.Duration
	answering := 0
	for _, p := range f.paths {
		if p.answers() {
			quickest, slowest, answering = least(quickest, p.meter.rtt), max(slowest, p.meter.rtt), answering+1
		}
	}
	switch hold := slowest - quickest + holdMargin; {
	case answering < 2 || f.config.Method == schemas.Switching:
		return 0
	case f.config.Method == schemas.Duplication:
		return min(hold, maxDuplicateHold)
	default:
		return min(hold, maxSplitHold)
	}
}
