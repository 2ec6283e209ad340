package dataflow

import "sync"

// fifo is a queue that allocates only while it grows.
type fifo[T any] struct {
	// items is the end of array, the oldest first.
	items, array []T
}

func (q *fifo[T]) push(item T) {
	if len(q.items) == cap(q.items) {
		if 2*len(q.items) >= len(q.array) {
			q.array = make([]T, max(8, 2*len(q.array)))
		}
		count := copy(q.array, q.items)
		clear(q.array[count:])
		q.items = q.array[:count]
	}
	q.items = append(q.items, item)
}

func (q *fifo[T]) drop(count int) {
	clear(q.items[:count])
	q.items = q.items[count:]
}

// Kept is a copy of a packet or a frame. All dataflows share the memory for these, so one that is idle holds none.
type Kept struct {
	// Bytes has the capacity for two halves that are joined.
	Bytes []byte
	room  [2 * MaxFrame]byte
}

var spare = sync.Pool{New: func() any { return new(Kept) }}

// Keep copies data. The caller should Release the copy.
func Keep(data []byte) *Kept {
	k, _ := spare.Get().(*Kept)
	k.Bytes = append(k.room[:0], data...)
	return k
}

// Release ends the use of a copy. It does nothing to a nil one.
func (k *Kept) Release() {
	if k != nil {
		spare.Put(k)
	}
}
