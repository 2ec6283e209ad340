// Package directory is a gateway's view, in memory, of what its workflows hold. Activities write it
// and the API reads it, so that no read touches Temporal.
package directory

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/frmcs/frmcs/internal/mailbox"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The folders below the state folder.
const (
	// eventsFolder has one mailbox for each application that has opened its stream.
	eventsFolder = "events"
	// sessionsFolder has a file for each session, made before its workflow starts. Temporal's
	// own list of workflows lags, so it could miss one after a crash.
	sessionsFolder = "sessions"
)

// Directory is safe for concurrent use.
type Directory struct {
	root                         string
	sessionsRecovered, recovered chan struct{}

	mu          sync.Mutex
	changed     chan struct{}
	apps        map[fffis.StaticID]*application
	byDynamicID map[fffis.DynamicID]*application
	sessions    map[fffis.SessionID]*session
	transport   state.Transport
	transitions state.Transitions
}

// Open takes up the mailboxes in a state folder.
func Open(root string, apps []fffis.StaticID) (*Directory, error) {
	d := &Directory{
		root: root, sessionsRecovered: make(chan struct{}), recovered: make(chan struct{}), changed: make(chan struct{}), apps: map[fffis.StaticID]*application{},
		byDynamicID: map[fffis.DynamicID]*application{}, sessions: map[fffis.SessionID]*session{},
	}
	for _, folder := range []string{eventsFolder, sessionsFolder} {
		if err := os.MkdirAll(filepath.Join(root, folder), 0o700); err != nil {
			return nil, fmt.Errorf("prepare the state folder: %w", err)
		}
	}
	for _, id := range apps {
		d.Add(id)
		app := d.apps[id]
		// The pattern is fixed but for the hash, so it is well formed.
		files, _ := fs.Glob(os.DirFS(filepath.Join(root, eventsFolder)), boxName(id, "*"))
		for _, file := range files {
			box, err := mailbox.Open(filepath.Join(root, eventsFolder, file))
			if err != nil {
				return nil, err
			}
			app.discardBox()
			app.box, app.boxOwner = box, ownerOfBox(file)
		}
	}
	return d, nil
}

// Wipe removes what an earlier operation left in a state folder.
func Wipe(root string) error {
	for _, folder := range []string{eventsFolder, sessionsFolder} {
		if err := os.RemoveAll(filepath.Join(root, folder)); err != nil {
			return fmt.Errorf("clear the state folder: %w", err)
		}
	}
	return nil
}

// Close closes the mailboxes, which ends the event streams.
func (d *Directory) Close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, app := range d.apps {
		if app.box != nil {
			app.box.Close()
		}
	}
}

// MarkSessionsRecovered says that every session has put its state back.
func (d *Directory) MarkSessionsRecovered() { close(d.sessionsRecovered) }

// AwaitSessions waits until the list of sessions is complete.
func (d *Directory) AwaitSessions(ctx context.Context) error {
	select {
	case <-d.sessionsRecovered:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// MarkRecovered says that every workflow has put its state back.
func (d *Directory) MarkRecovered() { close(d.recovered) }

// Recovered is closed once the view is complete.
func (d *Directory) Recovered() <-chan struct{} { return d.recovered }

// unlockChanged releases the lock and wakes those who wait.
func (d *Directory) unlockChanged() {
	close(d.changed)
	d.changed = make(chan struct{})
	d.mu.Unlock()
}

// Await waits until done holds. It tests done after each change, without the lock.
func (d *Directory) Await(ctx context.Context, done func() bool) error {
	for {
		d.mu.Lock()
		changed := d.changed
		d.mu.Unlock()
		if done() {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// SetTransport publishes the radios.
func (d *Directory) SetTransport(transport state.Transport) {
	d.mu.Lock()
	defer d.unlockChanged()
	d.transport = transport
}

// SetTransitions publishes the triggers.
func (d *Directory) SetTransitions(transitions state.Transitions) {
	d.mu.Lock()
	defer d.unlockChanged()
	d.transitions = transitions
}

// Transport returns the radios and the triggers.
func (d *Directory) Transport() (state.Transport, state.Transitions) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.transport, d.transitions
}
