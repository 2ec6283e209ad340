package dataflow

import (
	"math"
	"time"
)

const (
	maxInFlight = 8192
	// lossWeight is one frame's share in the loss ratio.
	lossWeight = 0.02
	// silenceMargin is how long beyond its usual round trip a path may owe an answer.
	silenceMargin = 120 * time.Millisecond
	// firstPatience stands in until a round trip has been measured.
	firstPatience = 2 * time.Second
)

type sentFrame struct {
	at   time.Time
	size int
}

// meter measures a path from the peer's acknowledgements.
type meter struct {
	number, acked, received uint32
	// flight is the frames after acked, the oldest first.
	flight   fifo[sentFrame]
	inFlight int
	lastSent time.Time
	// owedSince is when the wait for the next acknowledgement began. It counts only with frames in flight.
	owedSince   time.Time
	rtt, jitter time.Duration
	loss        float64
}

// send numbers a frame.
func (m *meter) send(now time.Time, size int) uint32 {
	switch len(m.flight.items) {
	case 0:
		m.owedSince = now
	case maxInFlight:
		m.settle(1)
	}
	m.flight.push(sentFrame{now, size})
	m.inFlight, m.lastSent = m.inFlight+size, now
	m.number++
	return m.number
}

func (m *meter) settle(count int) {
	for _, frame := range m.flight.items[:count] {
		m.inFlight -= frame.size
	}
	m.flight.drop(count)
}

// acknowledge reports whether the header covers a frame that was still in flight, and passes its round trip on.
func (m *meter) acknowledge(now time.Time, h *header, measured func(time.Time, time.Duration)) bool {
	later := m.number - h.acked
	if later >= uint32(len(m.flight.items)) {
		return false
	}
	covered := len(m.flight.items) - int(later)
	sample := max(now.Sub(m.flight.items[covered-1].at)-h.ackDelay, time.Microsecond)
	m.settle(covered)

	sent := float64(h.acked - m.acked)
	lost := max(0, sent-float64(h.received-m.received))
	kept := math.Pow(1-lossWeight, sent)
	m.loss = m.loss*kept + lost/sent*(1-kept)
	m.acked, m.received, m.owedSince = h.acked, h.received, now
	if h.ackDelay == maxAckDelay {
		return true
	}
	measured(now, sample)
	if m.rtt == 0 {
		m.rtt = sample
	}
	m.jitter += ((sample - m.rtt).Abs() - m.jitter) / 4
	m.rtt += (sample - m.rtt) / 8
	return true
}

// overdue is how long an acknowledgement has been owed.
func (m *meter) overdue(now time.Time) time.Duration {
	if len(m.flight.items) == 0 {
		return 0
	}
	return now.Sub(m.owedSince)
}

func (m *meter) patience() time.Duration {
	if m.rtt == 0 {
		return firstPatience
	}
	return m.rtt + 4*m.jitter + silenceMargin
}
