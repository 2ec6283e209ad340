package dataflow

import "time"

const (
	maxQueued = 2048
	// A queue with fewer bytes than this drops nothing for its age: thin traffic outlasts a short outage.
	sparedBytes = 32 << 10
)

type queued struct {
	packet   *Kept
	sequence uint64
	at       time.Time
}

// queue holds packets for a path. It drops the oldest, which tells a TCP sender soonest.
type queue struct {
	fifo[queued]
	bytes int
}

// add takes a copy of the packet.
func (q *queue) add(packet []byte, sequence uint64, now time.Time, maxAge time.Duration) (dropped uint64) {
	q.push(queued{Keep(packet), sequence, now})
	for q.bytes += len(packet); len(q.items) > maxQueued || q.bytes > sparedBytes && now.Sub(q.items[0].at) > maxAge; dropped++ {
		q.pop().packet.Release()
	}
	return dropped
}

func (q *queue) pop() queued {
	item := q.items[0]
	q.drop(1)
	q.bytes -= len(item.packet.Bytes)
	return item
}
