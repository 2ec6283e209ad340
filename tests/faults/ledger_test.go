package faults

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// entry is what an application knows of one session.
type entry struct {
	requested, answered, offered, opened, closed bool
	// destination is set for a session that the application asked for.
	destination netip.Addr
}

// sighting is an event, and how often the gateway had crashed when its stream was opened.
type sighting struct {
	text    string
	crashes int32
}

// ledger holds an application's requests and events to the promises of docs/reliability.md.
type ledger struct {
	mu       sync.Mutex
	sessions map[fffis.SessionID]*entry
	seen     map[string]sighting
	// unsure requests got no response, so each may have made a session.
	unsure int
	broken []string
}

func (l *ledger) note(id fffis.SessionID, change func(*entry)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sessions[id] == nil {
		l.sessions[id] = &entry{}
	}
	change(l.sessions[id])
}

func (l *ledger) noteUnsureRequest() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsure++
}

// take enters an event, and reports whether it is a new one.
func (l *ledger) take(event fffis.Event, crashes int32) (fresh bool) {
	enter := func(kind string, id fffis.SessionID, change func(*entry)) {
		l.note(id, func(e *entry) {
			key, now := kind+" of "+string(id), sighting{lab.Text(event), crashes}
			switch before, repeated := l.seen[key]; {
			case repeated && before.text != now.text:
				l.broken = append(l.broken, fmt.Sprintf("%s came after %s", now.text, before.text))
			case repeated && before.crashes == crashes:
				l.broken = append(l.broken, now.text+" came twice with no crash between")
			case !repeated && kind == "closure" && !e.opened && !e.offered:
				l.broken = append(l.broken, now.text+" came before the session had opened")
			case !repeated:
				change(e)
				fresh = true
			}
			l.seen[key] = now
		})
	}
	switch answer := event.FinalAnswer; {
	case answer != nil:
		enter("answer", answer.SessionID(), func(e *entry) {
			if e.answered = true; answer.Success != nil {
				e.opened, e.destination = true, answer.Success.DestApplicationIPAddress.Addr
			}
		})
	case event.IncomingSession != nil:
		enter("offer", event.IncomingSession.SessionID, func(e *entry) { e.offered = true })
	case event.SessionClosure != nil:
		enter("closure", event.SessionClosure.SessionID, func(e *entry) { e.closed = true })
	}
	return fresh
}

// find lists the sessions for which a condition holds, in the order of their ids.
func (l *ledger) find(holds func(entry) bool) (ids []fffis.SessionID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, e := range l.sessions {
		if holds(*e) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func isOpen(e entry) bool       { return e.opened && !e.closed }
func isUnanswered(e entry) bool { return e.requested && !e.answered }

// breaches is what has gone wrong for good. Requests must have stopped.
func (l *ledger) breaches() []string {
	unasked := l.find(func(e entry) bool { return e.answered && !e.requested })
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(unasked) > l.unsure {
		return append(slices.Clip(l.broken), fmt.Sprintf("answers came for %v, but only %d requests had no response", unasked, l.unsure))
	}
	return l.broken
}
