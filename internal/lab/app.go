package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"reflect"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// App plays one of the lab's applications through the public client.
type App struct {
	*client.App
	Place   manifest.App
	Gateway *client.Gateway
	lab     *Lab
}

// Bind does an application's Local Binding.
func (l *Lab) Bind(ctx context.Context, name string) (*App, error) {
	place, err := manifest.Lookup("application", l.Apps, name)
	if err != nil {
		return nil, err
	}
	gateway := l.Gateways[place.Gateway]
	config, err := client.LoadTLS(gateway.CA, place.Cert, place.Key)
	if err != nil {
		return nil, err
	}
	app := &App{Place: place, lab: l}
	if app.Gateway, err = client.Dial(ctx, gateway.API, config); err == nil {
		app.App, err = app.Gateway.Bind(ctx, place.RegisterData)
	}
	return app, err
}

// Request asks for a session from one of the application's addresses.
func (a *App) Request(remote fffis.RemoteID, from netip.Addr) fffis.SessionOpenData {
	return fffis.SessionOpenData{LocalAppIPAddress: fffis.IP(from), CommunicationCategory: a.Place.CommunicationCategory, Recipient: fffis.Recipient{RemoteID: remote}}
}

// Expect fails unless exactly these events come next.
func (a *App) Expect(ctx context.Context, events ...fffis.Event) error {
	for _, want := range events {
		got, err := a.Next(ctx)
		if err != nil {
			return fmt.Errorf("%s waited for %s: %w", a.Place.StaticID, Text(want), err)
		}
		if !reflect.DeepEqual(got, want) {
			return fmt.Errorf("%s got %s in place of %s", a.Place.StaticID, Text(got), Text(want))
		}
	}
	return nil
}

// Offered waits for an incoming session, which must be the next event.
func (a *App) Offered(ctx context.Context) (fffis.IncomingSession, error) {
	event, err := a.Next(ctx)
	if err == nil && event.IncomingSession == nil {
		err = fmt.Errorf("it got %s", Text(event))
	}
	if err != nil {
		return fffis.IncomingSession{}, fmt.Errorf("%s waited for an incoming session: %w", a.Place.StaticID, err)
	}
	return *event.IncomingSession, nil
}

// Session is an open session, as its two applications know it.
type Session struct {
	Caller, Callee     *App
	CallerID, CalleeID fffis.SessionID
	// Destination is where the caller sends, and Accepted is where the callee receives.
	Destination, Accepted netip.Addr
	NextHop               netip.Addr
}

// Call opens a session, and has the callee accept it.
func (a *App) Call(ctx context.Context, callee *App, from, at netip.Addr) (*Session, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s, accepted := &Session{Caller: a, Callee: callee, Accepted: at}, make(chan error, 1)
	go func() {
		offer, err := callee.Offered(ctx)
		if err == nil && (offer.RemoteID != a.Place.RemoteID || offer.CommunicationCategory != a.Place.CommunicationCategory) {
			err = fmt.Errorf("%s was offered %+v by %s", callee.Place.StaticID, offer, a.Place.StaticID)
		}
		if s.CalleeID = offer.SessionID; err == nil {
			err = callee.Accept(ctx, offer.SessionID, at)
		}
		if accepted <- err; err != nil {
			cancel()
		}
	}()
	success, err := a.Open(ctx, a.Request(callee.Place.RemoteID, from))
	if err != nil {
		cancel()
	}
	s.CallerID, s.Destination, s.NextHop = success.SessionID, success.DestApplicationIPAddress.Addr, success.NextHopIPAddress.Addr
	return s, errors.Join(err, <-accepted)
}

// Close has the caller end the session, and checks that the callee is told.
func (s *Session) Close(ctx context.Context) error {
	if err := s.Caller.CloseSession(ctx, s.CallerID); err != nil {
		return err
	}
	return s.Callee.Expect(ctx, s.CalleeClosure())
}

// CallerClosure is the event that tells the caller of the session's end.
func (s *Session) CallerClosure() fffis.Event { return Closure(s.CallerID, fffis.LocalApplication) }

// CalleeClosure is the same for the callee.
func (s *Session) CalleeClosure() fffis.Event { return Closure(s.CalleeID, fffis.RemoteApplication) }

// Closure is a sessionClosureNotif.
func Closure(id fffis.SessionID, originator fffis.Originator) fffis.Event {
	return fffis.Event{SessionClosure: &fffis.SessionClosure{SessionID: id, SessionOriginator: originator}}
}

// Deregistration is an upcomingDeregistrationNotif.
func Deregistration(seconds int) fffis.Event {
	return fffis.Event{UpcomingDeregistration: &fffis.UpcomingDeregistration{TimeToDeregistration: seconds}}
}

// The four forms of fsdAvlNotif.
var (
	InService        = fffis.Event{ServiceDomain: &fffis.ServiceAvailability{Available: true}}
	OutOfService     = fffis.Event{ServiceDomain: &fffis.ServiceAvailability{}}
	InTargetDomain   = fffis.Event{ServiceDomain: &fffis.ServiceAvailability{Available: true, Transition: true}}
	LostInTransition = fffis.Event{ServiceDomain: &fffis.ServiceAvailability{Transition: true}}
)

// Text is an event as the stream carries it.
func Text(event fffis.Event) string {
	data, _ := json.Marshal(event)
	return string(data)
}
