package dataflow

import "time"

const (
	minWindow, firstWindow, maxWindow = 2 * MTU, 16 << 10, 8 << 20

	minRound = 10 * time.Millisecond
	// Each round without a queue adds this to the growth of the next, up to maxGrowth.
	growthStep, maxGrowth = 0.02, 1.5
	// The least round trip is measured anew in each period. All flows drain their queues at its start, so none takes another's queue for distance.
	basePeriod = 15 * time.Second
	// After this many rounds far above the target, the delay is not of our making and becomes the base.
	stubbornRounds = 10
	burstTime      = 2 * time.Millisecond
)

// window keeps a bulk dataflow's queue on a link near a target, so that other traffic on it does not wait.
// It steers by the round trip, as FAST TCP and LEDBAT do. A nil window allows everything.
type window struct {
	target time.Duration
	size   float64
	// limited says that the window held a packet back in this round.
	limited        bool
	calm, stubborn int
	nextSend       time.Time

	roundEnd, period         time.Time
	roundMin, base, lastBase time.Duration
}

func newWindow(target time.Duration) *window {
	if target == 0 {
		return nil
	}
	return &window{target: target, size: firstWindow, calm: (maxGrowth - 1) / growthStep}
}

// allows reports whether a packet may go now. If only the pace stands in the way, it also says for how long.
func (w *window) allows(now time.Time, inFlight int) (bool, time.Duration) {
	switch {
	case w == nil:
		return true, 0
	case float64(inFlight) >= w.size:
		w.limited = true
		return false, 0
	case w.nextSend.After(now):
		w.limited = true
		return false, w.nextSend.Sub(now)
	}
	return true, 0
}

// pace spreads a window over a little less than a round trip.
func (w *window) pace(now time.Time, size int, rtt time.Duration) {
	if w == nil {
		return
	}
	if earliest := now.Add(-burstTime); w.nextSend.Before(earliest) {
		w.nextSend = earliest
	}
	w.nextSend = w.nextSend.Add(time.Duration(float64(size) * float64(rtt) / (1.25 * w.size)))
}

func least(a, b time.Duration) time.Duration {
	if a == 0 {
		return b
	}
	return min(a, b)
}

func (w *window) sample(now time.Time, rtt time.Duration) {
	if w == nil {
		return
	}
	if period := now.Truncate(basePeriod); !period.Equal(w.period) {
		if w.period, w.lastBase, w.base = period, w.base, 0; w.limited {
			w.size = max(minWindow, w.size*float64(w.lastBase)/float64(w.lastBase+2*w.target))
		}
	}
	if w.base, w.roundMin = least(w.base, rtt), least(w.roundMin, rtt); now.After(w.roundEnd) {
		w.endRound()
		w.roundEnd, w.roundMin, w.limited = now.Add(max(rtt, minRound)), 0, false
	}
}

func (w *window) endRound() {
	base := least(w.lastBase, w.base)
	queued := w.roundMin - base
	// Half way to the size that would hold the target.
	factor := (1 + float64(base+w.target)/float64(w.roundMin)) / 2
	if w.stubborn++; queued < 2*w.target {
		w.stubborn = 0
	} else if w.stubborn >= stubbornRounds {
		w.base, w.lastBase = w.roundMin, w.roundMin
	}
	if !w.limited {
		return
	}
	if w.calm++; queued > w.target/4 {
		w.calm = 0
	} else {
		factor = max(factor, 1+growthStep*float64(w.calm))
	}
	w.size = min(max(w.size*min(factor, maxGrowth), minWindow), maxWindow)
}
