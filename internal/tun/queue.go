package tun

import (
	"context"
	"sync"
)

// Queue takes packets one by one, from any goroutine, and writes them to a device in batches.
// A batch is what has come while the one before it was written, so no packet waits for another.
type Queue struct {
	device *Device
	posted chan struct{}

	// writing is taken before mu, and guards spare.
	writing        sync.Mutex
	mu             sync.Mutex
	filling, spare *batch
}

type batch struct {
	bytes   []byte
	packets [][]byte
}

func newBatch() *batch {
	return &batch{make([]byte, 0, BatchSize*MTU), make([][]byte, 0, BatchSize)}
}

// NewQueue writes until ctx ends.
func NewQueue(ctx context.Context, device *Device) *Queue {
	q := &Queue{device: device, posted: make(chan struct{}, 1), filling: newBatch(), spare: newBatch()}
	go func() {
		for {
			select {
			case <-q.posted:
				q.flush()
			case <-ctx.Done():
				return
			}
		}
	}()
	return q
}

// Post takes a copy of a packet. If the queue is full, it first writes what is there.
func (q *Queue) Post(packet []byte) {
	q.mu.Lock()
	for len(q.filling.packets) == BatchSize {
		q.mu.Unlock()
		q.flush()
		q.mu.Lock()
	}
	b := q.filling
	b.bytes = append(b.bytes, packet...)
	b.packets = append(b.packets, b.bytes[len(b.bytes)-len(packet):])
	first := len(b.packets) == 1
	q.mu.Unlock()
	if first {
		select {
		case q.posted <- struct{}{}:
		default:
		}
	}
}

func (q *Queue) flush() {
	q.writing.Lock()
	defer q.writing.Unlock()
	q.mu.Lock()
	q.filling, q.spare = q.spare, q.filling
	q.mu.Unlock()
	// A packet that the kernel refuses is lost like any other.
	q.device.Write(q.spare.packets)
	q.spare.bytes, q.spare.packets = q.spare.bytes[:0], q.spare.packets[:0]
}
