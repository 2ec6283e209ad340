// Package mailbox keeps an application's events on disk, in order, until its event stream has taken them.
package mailbox

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// MaxWaiting is above the closure of every session that an application can have.
	MaxWaiting = 16384
	// A passing event is dropped behind this many others, because a later one replaces it.
	maxAheadOfPassing = 256
	// remembered is how many sent events are still recognised if a replayed step posts them again.
	remembered = 512
	compactAt  = 1 << 20
)

var (
	// ErrFull means that the application has stopped taking its events.
	ErrFull = fmt.Errorf("%d events wait for the application", MaxWaiting)
	// ErrEnded means that the reader was replaced, or the box was discarded and is empty.
	ErrEnded = errors.New("the event stream has ended")
)

// Key identifies an event, so that posting it twice queues it once.
type Key string

// record is a line of the file: an event, or the note that the event with this key was sent.
type record struct {
	Key   Key          `json:"key"`
	Event *fffis.Event `json:"event,omitempty"`
}

// Box is one Application Context's queue.
type Box struct {
	path string

	mu sync.Mutex
	// file is nil once the box is closed.
	file    *os.File
	size    int64
	waiting []*record
	sent    []Key
	known   map[Key]bool
	reader  *Reader
	changed chan struct{}
}

// Open reads a box's file, or makes it.
func Open(path string) (*Box, error) {
	b := &Box{path: path, known: map[Key]bool{}, changed: make(chan struct{})}
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("read the event queue: %w", err)
	}
	for line := range bytes.Lines(data) {
		var r record
		switch {
		case json.Unmarshal(line, &r) != nil:
			// A crash cut this line short, so its step had not finished and runs again.
		case r.Event == nil:
			b.noteSentLocked(r.Key)
		default:
			b.waiting, b.known[r.Key] = append(b.waiting, &r), true
		}
	}
	return b, b.rewriteLocked()
}

func (b *Box) rewriteLocked() error {
	var content bytes.Buffer
	lines := json.NewEncoder(&content)
	for _, key := range b.sent {
		_ = lines.Encode(record{Key: key})
	}
	for _, r := range b.waiting {
		if r.Key != "" {
			_ = lines.Encode(r)
		}
	}
	if err := statedir.WriteFile(b.path, content.Bytes()); err != nil {
		return fmt.Errorf("write the event queue: %w", err)
	}
	file, err := os.OpenFile(b.path, os.O_WRONLY, 0)
	if err != nil {
		return fmt.Errorf("open the event queue: %w", err)
	}
	b.closeLocked()
	b.file, b.size = file, int64(content.Len())
	return nil
}

// appendLocked writes at the end of the last whole line, so a write that failed halfway is overwritten.
func (b *Box) appendLocked(r *record, durable bool) error {
	line, err := json.Marshal(r)
	if err == nil {
		_, err = b.file.WriteAt(append(line, '\n'), b.size)
	}
	if err == nil && durable {
		err = b.file.Sync()
	}
	if err != nil {
		return fmt.Errorf("store an event: %w", err)
	}
	b.size += int64(len(line)) + 1
	return nil
}

func (b *Box) wakeLocked() {
	close(b.changed)
	b.changed = make(chan struct{})
}

// Post queues an event and returns once it is on disk.
func (b *Box) Post(key Key, event fffis.Event) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.known[key] || b.file == nil:
		return nil
	case len(b.waiting) >= MaxWaiting:
		return ErrFull
	}
	r := &record{key, &event}
	if err := b.appendLocked(r, true); err != nil {
		return err
	}
	b.waiting, b.known[key] = append(b.waiting, r), true
	b.wakeLocked()
	return nil
}

// Knows reports whether an event was posted, and is still waiting or was sent lately.
func (b *Box) Knows(key Key) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.known[key]
}

// Waiting counts the events that no stream has sent yet.
func (b *Box) Waiting() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.waiting)
}

// Pass queues an event that is of use only now. It is not stored, and is dropped if no stream keeps up.
func (b *Box) Pass(event fffis.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.reader != nil && b.file != nil && len(b.waiting) < maxAheadOfPassing {
		b.waiting = append(b.waiting, &record{Event: &event})
		b.wakeLocked()
	}
}

func (b *Box) noteSentLocked(key Key) {
	if len(b.waiting) > 0 && b.waiting[0].Key == key {
		b.waiting = b.waiting[1:]
	} else {
		b.waiting = slices.DeleteFunc(b.waiting, func(r *record) bool { return r.Key == key })
	}
	if b.sent, b.known[key] = append(b.sent, key), true; len(b.sent) > remembered {
		delete(b.known, b.sent[0])
		b.sent = b.sent[1:]
	}
}

func (b *Box) closeLocked() {
	if b.file != nil {
		_ = b.file.Close()
		b.file = nil
	}
}

// Close takes no more events and keeps the file. A reader still gets those that wait.
func (b *Box) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closeLocked()
	b.wakeLocked()
}

// Discard closes the box and deletes its file.
func (b *Box) Discard() {
	b.Close()
	// A file that stays is removed at the next start.
	_ = os.Remove(b.path)
}

// Reader takes events for one stream.
type Reader struct {
	box   *Box
	taken *record
}

// Attach makes a reader that replaces any other.
func (b *Box) Attach() *Reader {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reader = &Reader{box: b}
	b.wakeLocked()
	return b.reader
}

// Detach ends a reader.
func (r *Reader) Detach() {
	r.box.mu.Lock()
	defer r.box.mu.Unlock()
	if r.box.reader == r {
		r.box.reader = nil
	}
}

// Next waits for the oldest event. It stays queued until Sent.
func (r *Reader) Next(ctx context.Context) (fffis.Event, error) {
	for b := r.box; ; {
		b.mu.Lock()
		ended, changed := b.reader != r || b.file == nil && len(b.waiting) == 0, b.changed
		if r.taken = nil; len(b.waiting) > 0 {
			r.taken = b.waiting[0]
		}
		b.mu.Unlock()
		switch {
		case ended:
			return fffis.Event{}, ErrEnded
		case ctx.Err() != nil:
			return fffis.Event{}, ctx.Err()
		case r.taken != nil:
			return *r.taken.Event, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// Sent removes the event that Next returned. If the note does not reach the disk, the event repeats after a crash.
func (r *Reader) Sent() {
	b := r.box
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case len(b.waiting) == 0 || b.waiting[0] != r.taken:
		return
	case r.taken.Key == "":
		b.waiting = b.waiting[1:]
		return
	}
	b.noteSentLocked(r.taken.Key)
	if b.file == nil {
		return
	}
	_ = b.appendLocked(&record{Key: r.taken.Key}, false)
	if b.size > compactAt && len(b.waiting) < remembered {
		_ = b.rewriteLocked()
	}
}
