package sim

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/frmcs/frmcs/internal/lab/control"
)

const (
	// Each queue of a lane with a rate holds bufferTime of traffic, and at least minBuffer bytes.
	bufferTime, minBuffer = 100 * time.Millisecond, 16 << 10
	maxOnTheWay           = 1 << 16
)

type timed struct {
	data []byte
	at   time.Time
}

// Lane is one direction of a link. A higher DSCP goes first, which is the order of TS 103 765-1 table 8.4-1.
type Lane struct {
	wake chan struct{}

	mu     sync.Mutex
	shape  control.Shape
	queues [64][]timed
	bytes  [64]int
	// free is when the link has sent all that it has taken from the queues. onTheWay has their times of arrival.
	free     time.Time
	onTheWay []timed
}

// NewLane starts a lane that runs until ctx ends.
func NewLane(ctx context.Context, deliver func([]byte)) *Lane {
	l := &Lane{wake: make(chan struct{}, 1)}
	go func() {
		for timer := time.NewTimer(time.Hour); ; {
			arrived, wait := l.advance(time.Now())
			for _, packet := range arrived {
				deliver(packet.data)
			}
			timer.Reset(wait)
			select {
			case <-timer.C:
			case <-l.wake:
			case <-ctx.Done():
				return
			}
		}
	}()
	return l
}

// Set changes the lane for the packets that follow.
func (l *Lane) Set(shape control.Shape) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shape = shape
}

func (l *Lane) bytesPerSecond() float64 { return l.shape.Rate * 1e6 / 8 }

// Send takes a copy of a packet, or loses it.
func (l *Lane) Send(data []byte, dscp uint8) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.shape.FIFO {
		dscp = 0
	}
	full := l.shape.Rate > 0 && l.bytes[dscp]+len(data) > max(minBuffer, int(l.bytesPerSecond()*bufferTime.Seconds()))
	if full || len(l.onTheWay) >= maxOnTheWay || 100*rand.Float64() < l.shape.Loss {
		return
	}
	l.queues[dscp], l.bytes[dscp] = append(l.queues[dscp], timed{slices.Clone(data), time.Now()}), l.bytes[dscp]+len(data)
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// advance keeps the link's own time, so that a late timer costs it no capacity.
func (l *Lane) advance(now time.Time) (arrived []timed, wait time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	wait = time.Hour
	for class := len(l.queues) - 1; class >= 0; class-- {
		for len(l.queues[class]) > 0 && !l.free.After(now) {
			packet := l.queues[class][0]
			l.queues[class], l.bytes[class] = l.queues[class][1:], l.bytes[class]-len(packet.data)
			if packet.at.After(l.free) {
				l.free = packet.at
			}
			if l.shape.Rate > 0 {
				l.free = l.free.Add(time.Duration(float64(len(packet.data)) / l.bytesPerSecond() * float64(time.Second)))
			}
			l.onTheWay = append(l.onTheWay, timed{packet.data, l.free.Add(l.shape.Delay)})
		}
		if len(l.queues[class]) > 0 {
			wait = l.free.Sub(now)
		}
	}
	count := slices.IndexFunc(l.onTheWay, func(packet timed) bool { return packet.at.After(now) })
	if count < 0 {
		count = len(l.onTheWay)
	} else {
		wait = min(wait, l.onTheWay[count].at.Sub(now))
	}
	arrived, l.onTheWay = l.onTheWay[:count:count], l.onTheWay[count:]
	return arrived, wait
}
