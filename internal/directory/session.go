package directory

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

type session struct {
	state.Session
	// user and crossing are known from the INVITE on, before the workflow has a connection to show.
	user     mcclient.UserKey
	crossing state.Crossing
}

var (
	// ErrTooManySessions means that the application has its profile's maxSessions.
	ErrTooManySessions = errors.New("the application has reached its maxSessions")
	// ErrUnregistered means that the registration has ended.
	ErrUnregistered = errors.New("the application is no longer registered")
)

// StoredSessions lists the sessions whose workflows may be running.
func StoredSessions(root string) ([]fffis.SessionID, error) {
	files, err := os.ReadDir(filepath.Join(root, sessionsFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("list the stored sessions: %w", err)
	}
	ids := make([]fffis.SessionID, len(files))
	for i, file := range files {
		ids[i] = fffis.SessionID(file.Name())
	}
	return ids, nil
}

func (d *Directory) marker(id fffis.SessionID) string {
	return filepath.Join(d.root, sessionsFolder, string(id))
}

// Admit lists a session before its workflow starts. With a dynamic id, that registration must
// still exist and have fewer than limit sessions.
func (d *Directory) Admit(s state.Session, limit int) error {
	d.mu.Lock()
	app := d.apps[s.App]
	switch {
	case s.DynamicID == "":
	case app.context.DynamicID != s.DynamicID:
		d.mu.Unlock()
		return ErrUnregistered
	case len(app.sessions) >= limit:
		d.mu.Unlock()
		return ErrTooManySessions
	}
	d.setSessionLocked(s)
	d.unlockChanged()
	if err := statedir.Touch(d.marker(s.ID)); err != nil {
		d.RemoveSession(s.ID)
		return fmt.Errorf("store the session: %w", err)
	}
	return nil
}

// SetSession publishes a session.
func (d *Directory) SetSession(s state.Session) error {
	d.mu.Lock()
	var before state.Session
	if entry := d.sessions[s.ID]; entry != nil {
		before = entry.Session
	}
	d.setSessionLocked(s)
	d.unlockChanged()
	if before.ID == "" {
		if err := statedir.Touch(d.marker(s.ID)); err != nil {
			return err
		}
	}
	d.noteTunnel(before, s)
	return nil
}

func (d *Directory) setSessionLocked(s state.Session) {
	entry := d.sessions[s.ID]
	if entry == nil {
		entry = &session{}
		d.sessions[s.ID], d.apps[s.App].sessions[s.ID] = entry, entry
	}
	switch entry.Session = s; {
	case s.Connection != nil:
		entry.user, entry.crossing = s.Connection.Dialog.User, s.Connection.Crossing
	case s.Offer != nil:
		entry.user = s.Offer.User
	}
}

// RemoveSession forgets a session.
func (d *Directory) RemoveSession(id fffis.SessionID) {
	// A marker that stays is removed at the next start, when its workflow is not found.
	_ = os.Remove(d.marker(id))
	d.mu.Lock()
	defer d.unlockChanged()
	if entry := d.sessions[id]; entry != nil {
		delete(d.sessions, id)
		delete(d.apps[entry.App].sessions, id)
	}
}

// Session looks a session up.
func (d *Directory) Session(id fffis.SessionID) (state.Session, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if entry := d.sessions[id]; entry != nil {
		return entry.Session, true
	}
	return state.Session{}, false
}

func (s *session) matches(want state.Selection) bool {
	return (want.DynamicID == "" || want.DynamicID == s.DynamicID) && (want.User == "" || want.User == s.user) &&
		(want.During == 0 || want.During == s.crossing) && (want.NotDuring == 0 || want.NotDuring != s.crossing)
}

// Select lists sessions, ordered by id.
func (d *Directory) Select(want state.Selection) []state.Session {
	d.mu.Lock()
	var found []state.Session
	for _, entry := range d.apps[want.App].sessions {
		if entry.matches(want) {
			found = append(found, entry.Session)
		}
	}
	d.mu.Unlock()
	slices.SortFunc(found, func(a, b state.Session) int { return cmp.Compare(a.ID, b.ID) })
	return found
}

// Replaced finds the established session that an offer moves to a new dialog.
func (d *Directory) Replaced(app fffis.StaticID, offer mcclient.Offer) (fffis.SessionID, bool) {
	first := offer.Data
	first.Replaces = false
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, entry := range d.apps[app].sessions {
		if entry.Offer != nil && entry.State == machines.Established && first.Session != "" && entry.Offer.Data == first {
			return id, true
		}
	}
	return "", false
}

// Serving picks the user for a new session: the current one, or else the former (FIS 4.1.6.3.8 step 7).
// If the session is listed, it is tied to the user in the same step, so that the user is not retired under it.
func (d *Directory) Serving(id fffis.StaticID, sessionID fffis.SessionID, ready func(mcclient.UserKey) bool) (state.User, state.Crossing, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	app := d.apps[id]
	for _, user := range app.client.Users() {
		if app.context.Leaving || !user.InService() || !ready(user.Key()) {
			continue
		}
		var crossing state.Crossing
		if user == app.client.Former {
			crossing = app.client.Crossing
		} else if pending := d.transitions.Pending; len(pending) > 0 {
			crossing = pending[0].Crossing
		}
		if entry := d.sessions[sessionID]; entry != nil {
			entry.user, entry.crossing = user.Key(), crossing
		}
		return *user, crossing, true
	}
	return state.User{}, 0, false
}

// RetireIfIdle withdraws a former user that has no session left, and reports whether it did.
func (d *Directory) RetireIfIdle(user state.User) bool {
	select {
	case <-d.recovered:
	default:
		return false
	}
	d.mu.Lock()
	defer d.unlockChanged()
	app := d.apps[user.App]
	for _, entry := range app.sessions {
		if entry.user == user.Key() {
			return false
		}
	}
	app.client.Former = nil
	return true
}
