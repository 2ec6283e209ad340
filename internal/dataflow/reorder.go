package dataflow

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"golang.zx2c4.com/wireguard/replay"
)

const maxHeld = 2048

type held struct {
	sequence uint64
	packet   *Kept
	until    time.Time
}

// reorder delivers each packet once, and in order unless it comes after its gap was given up.
type reorder struct {
	deliver func(packet []byte)

	mu    sync.Mutex
	epoch Epoch
	seen  replay.Filter
	// next is zero before the first packet.
	next  uint64
	held  fifo[held]
	timer *time.Timer
}

// restart forgets the numbers of a peer's earlier process.
func (r *reorder) restart(epoch Epoch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.releaseLocked(len(r.held.items))
	r.epoch, r.next = epoch, 0
	r.seen.Reset()
}

// add holds a copy of a packet behind a gap for at most hold. It returns false for a duplicate.
func (r *reorder) add(epoch Epoch, sequence uint64, packet []byte, hold time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if epoch != r.epoch || !r.seen.ValidateCounter(sequence, math.MaxUint64) {
		return false
	}
	if sequence <= r.next || r.next == 0 {
		r.deliver(packet)
		r.next = max(r.next, sequence+1)
		r.releaseLocked(0)
		return true
	}
	at, _ := slices.BinarySearchFunc(r.held.items, sequence, func(h held, sequence uint64) int { return cmp.Compare(h.sequence, sequence) })
	r.held.push(held{})
	copy(r.held.items[at+1:], r.held.items[at:])
	r.held.items[at] = held{sequence, Keep(packet), time.Now().Add(hold)}
	switch {
	case hold == 0:
		r.releaseLocked(at + 1)
	case len(r.held.items) > maxHeld:
		r.releaseLocked(1)
	case r.timer == nil:
		r.timer = time.AfterFunc(hold, r.expire)
	}
	return true
}

// releaseLocked delivers the first count packets whatever is missing, and then those that follow without a gap.
func (r *reorder) releaseLocked(count int) {
	for ; len(r.held.items) > 0 && (count > 0 || r.held.items[0].sequence == r.next); count-- {
		first := r.held.items[0]
		r.deliver(first.packet.Bytes)
		first.packet.Release()
		r.next = first.sequence + 1
		r.held.drop(1)
	}
}

func (r *reorder) expire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, due := time.Now(), 0
	for i, h := range r.held.items {
		if !h.until.After(now) {
			due = i + 1
		}
	}
	r.releaseLocked(due)
	if r.timer = nil; len(r.held.items) > 0 {
		soonest := slices.MinFunc(r.held.items, func(a, b held) int { return a.until.Compare(b.until) })
		r.timer = time.AfterFunc(soonest.until.Sub(now), r.expire)
	}
}
