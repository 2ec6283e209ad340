package directory

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
	"sync"

	"github.com/frmcs/frmcs/internal/mailbox"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

type application struct {
	// telling makes a change of binding or service and its event one step. It is taken before Directory.mu.
	telling sync.Mutex
	// toldOfService keeps a stream from hearing twice that there is service. telling guards it.
	toldOfService bool

	context  state.Context
	client   state.Client
	sessions map[fffis.SessionID]*session
	// lostStream is the latest stream that has ended, which the workflow hears of a moment later.
	lostStream state.StreamNumber
	box        *mailbox.Box
	boxOwner   fffis.DynamicID
}

// A static id may hold any character, so a file's name has its hash.
func boxName(app fffis.StaticID, id fffis.DynamicID) string {
	return fmt.Sprintf("%.8x_%s.jsonl", sha256.Sum256([]byte(app)), id)
}

func ownerOfBox(name string) fffis.DynamicID {
	_, id, _ := strings.Cut(strings.TrimSuffix(name, ".jsonl"), "_")
	return fffis.DynamicID(id)
}

func (a *application) discardBox() {
	if a.box != nil {
		a.box.Discard()
		a.box, a.boxOwner = nil, ""
	}
}

func (a *application) bound() bool {
	return a.context.Binding == machines.LocallyBound && a.context.Stream > a.lostStream
}

// Application is a snapshot of one application.
type Application struct {
	Context  state.Context
	Client   state.Client
	Bound    bool
	Sessions int
}

func (a *application) snapshot() Application {
	return Application{Context: a.context, Client: a.client, Bound: a.bound(), Sessions: len(a.sessions)}
}

// Add makes room for an application that a new profile brings. One that a profile drops keeps its empty entry.
func (d *Directory) Add(id fffis.StaticID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.apps[id] == nil {
		d.apps[id] = &application{sessions: map[fffis.SessionID]*session{}}
	}
}

func (d *Directory) entry(id fffis.StaticID) *application {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.apps[id]
}

// Application looks an application of the profile up.
func (d *Directory) Application(id fffis.StaticID) Application {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.apps[id].snapshot()
}

// Registered finds the application with a dynamic id.
func (d *Directory) Registered(id fffis.DynamicID) (Application, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if app := d.byDynamicID[id]; app != nil {
		return app.snapshot(), true
	}
	return Application{}, false
}

// SetContext publishes an Application Context. The events of an earlier one are discarded.
func (d *Directory) SetContext(context state.Context) {
	d.mu.Lock()
	defer d.unlockChanged()
	app := d.apps[context.App]
	delete(d.byDynamicID, app.context.DynamicID)
	if app.context = context; context.DynamicID != "" {
		d.byDynamicID[context.DynamicID] = app
	}
	if app.boxOwner != context.DynamicID {
		app.discardBox()
	}
}

// Bind publishes a context whose stream has opened, and tells the application if it has service
// (TS 103 765-3 7.3.3.1 step 5).
func (d *Directory) Bind(context state.Context, key mailbox.Key, ready func(mcclient.UserKey) bool) error {
	app := d.entry(context.App)
	app.telling.Lock()
	defer app.telling.Unlock()
	box := d.boxOf(context.App, context.DynamicID)
	if box == nil {
		var err error
		if box, err = mailbox.Open(filepath.Join(d.root, eventsFolder, boxName(context.App, context.DynamicID))); err != nil {
			return err
		}
		d.mu.Lock()
		app.discardBox()
		app.box, app.boxOwner = box, context.DynamicID
		d.mu.Unlock()
	}
	// The stream that this one replaces must not take its events.
	box.Attach().Detach()
	d.SetContext(context)
	// After a restart, a procedure may show a user that the MC client no longer has.
	now := d.Application(context.App).Client
	if app.toldOfService = now.Available && now.Current.InService() && ready(now.Current.Key()) && !context.Leaving; app.toldOfService {
		return box.Post(key, fffis.Event{ServiceDomain: &fffis.ServiceAvailability{Available: true}})
	}
	return nil
}

// SetService publishes an application's MC users, and queues the event that comes with them.
func (d *Directory) SetService(update state.ServiceUpdate, key mailbox.Key) error {
	app := d.entry(update.Client.App)
	app.telling.Lock()
	defer app.telling.Unlock()
	d.mu.Lock()
	app.client = update.Client
	// An application that is not bound hears of plain availability when it binds.
	silent := update.Event == nil || *update.Event == fffis.ServiceAvailability{Available: true} && (!app.bound() || app.toldOfService)
	d.unlockChanged()
	if silent {
		return nil
	}
	err := d.Notify(state.Notification{App: update.Client.App, Event: fffis.Event{ServiceDomain: update.Event}}, key)
	app.toldOfService = err == nil && update.Event.Available
	return err
}

func (d *Directory) boxOf(id fffis.StaticID, owner fffis.DynamicID) *mailbox.Box {
	d.mu.Lock()
	defer d.mu.Unlock()
	if app := d.apps[id]; owner == "" || owner == app.boxOwner {
		return app.box
	}
	return nil
}

// Notify queues an event, if the application has ever opened its stream under this registration.
func (d *Directory) Notify(n state.Notification, key mailbox.Key) error {
	if box := d.boxOf(n.App, n.DynamicID); box != nil {
		return box.Post(key, n.Event)
	}
	return nil
}

// Posted reports whether an application's queue has had an event lately, and under which registration.
// After a restart the queue knows that before the Application Context is back.
func (d *Directory) Posted(id fffis.StaticID, key mailbox.Key) (owner fffis.DynamicID, posted bool) {
	d.mu.Lock()
	box, owner := d.apps[id].box, d.apps[id].boxOwner
	d.mu.Unlock()
	return owner, box != nil && box.Knows(key)
}

// WaitingEvents counts what an application has yet to be sent.
func (d *Directory) WaitingEvents(id fffis.StaticID) int {
	if box := d.boxOf(id, ""); box != nil {
		return box.Waiting()
	}
	return 0
}

// Report passes a location report on.
func (d *Directory) Report(id fffis.StaticID, report fffis.LocationReport) {
	if box := d.boxOf(id, ""); box != nil {
		box.Pass(fffis.Event{Location: &report})
	}
}

// Attach gives a stream its events. It returns nil if a later stream or registration has replaced it.
func (d *Directory) Attach(id fffis.DynamicID, stream state.StreamNumber) *mailbox.Reader {
	d.mu.Lock()
	defer d.mu.Unlock()
	if app := d.byDynamicID[id]; app != nil && app.context.Stream == stream && app.box != nil {
		return app.box.Attach()
	}
	return nil
}

// LoseStream makes an application unbound, unless it has opened a later stream.
func (d *Directory) LoseStream(id fffis.StaticID, stream state.StreamNumber) {
	d.mu.Lock()
	defer d.unlockChanged()
	d.apps[id].lostStream = max(d.apps[id].lostStream, stream)
}
