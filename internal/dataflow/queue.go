package dataflow

import "time"

const (
	maxQueued = 2048
	// A queue with fewer bytes than this drops nothing for its age: thin traffic outlasts a short outage.
	sparedBytes = 32 << 10
)

type queued struct {
	packet   []byte
	sequence uint64
	at       time.Time
}

// queue holds packets for a path. It drops the oldest, which tells a TCP sender soonest.
type queue struct {
	items []queued
	bytes int
}

func (q *queue) push(item queued, maxAge time.Duration) (dropped uint64) {
	q.items, q.bytes = append(q.items, item), q.bytes+len(item.packet)
	for len(q.items) > maxQueued || q.bytes > sparedBytes && item.at.Sub(q.items[0].at) > maxAge {
		q.pop()
		dropped++
	}
	return dropped
}

func (q *queue) pop() queued {
	item := q.items[0]
	q.items[0] = queued{}
	q.items, q.bytes = q.items[1:], q.bytes-len(item.packet)
	return item
}
