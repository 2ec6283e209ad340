package rig

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const EchoSize = 64 << 10

func (r *Rig) Bind(t testing.TB, name string, first ...fffis.Event) *lab.App {
	t.Helper()
	app, err := r.Lab.Bind(Within(t), name)
	require.NoError(t, err)
	t.Cleanup(app.Unbind)
	Expect(t, app, first...)
	return app
}

// Served binds a loose-coupled application that has service at once.
func (r *Rig) Served(t testing.TB, name string) *lab.App {
	t.Helper()
	return r.Bind(t, name, lab.InService)
}

// Next takes an event, and holds it to its annex.
func Next(t testing.TB, app *lab.App) fffis.Event {
	t.Helper()
	event, err := app.Next(Within(t))
	require.NoError(t, err, "%s waited for an event", app.Place.StaticID)
	require.NoError(t, schemas.CheckMessage(app.Gateway.API(), eventType(app.Gateway.API()), []byte(lab.Text(event))))
	return event
}

func eventType(api fffis.API) schemas.Structure {
	if api == fffis.OBapp {
		return "ObEventType"
	}
	return "TsEventType"
}

func Expect(t testing.TB, app *lab.App, events ...fffis.Event) {
	t.Helper()
	for _, want := range events {
		require.JSONEq(t, lab.Text(want), lab.Text(Next(t, app)), "the next event of %s", app.Place.StaticID)
	}
}

func ExpectEnd(t testing.TB, app *lab.App) {
	t.Helper()
	event, err := app.Next(Within(t))
	require.ErrorIs(t, err, client.ErrStreamEnded, "%s got %s", app.Place.StaticID, lab.Text(event))
}

// ExpectNothingElse provokes an event, which must be the next: the stream keeps its order.
func ExpectNothingElse(t testing.TB, apps ...*lab.App) {
	t.Helper()
	for _, app := range apps {
		ExpectFailure(t, app, Request(t, app, "nobody"), "")
	}
}

func Request(t testing.TB, app *lab.App, remote fffis.RemoteID) fffis.SessionID {
	t.Helper()
	id, err := app.RequestSession(Within(t), app.Request(remote, app.Place.IPv6))
	require.NoError(t, err)
	return id
}

// ExpectFailure takes a failed final answer, with any cause if none is given, and returns its detail.
func ExpectFailure(t testing.TB, app *lab.App, id fffis.SessionID, cause fffis.Cause) string {
	t.Helper()
	event := Next(t, app)
	require.True(t, event.FinalAnswer != nil && event.FinalAnswer.Failed != nil, "%s got %s", app.Place.StaticID, lab.Text(event))
	failure := event.FinalAnswer.Failed
	require.Equal(t, id, failure.SessionID)
	if cause != "" {
		require.Equal(t, cause, failure.Cause, failure.Detail)
	}
	return failure.Detail
}

func Offered(t testing.TB, app *lab.App) fffis.SessionID {
	t.Helper()
	offer, err := app.Offered(Within(t))
	require.NoError(t, err)
	return offer.SessionID
}

// Call opens a session over IPv6, and checks that it carries TCP.
func Call(t testing.TB, caller, callee *lab.App) *lab.Session {
	t.Helper()
	return CallOver(t, caller, callee, caller.Place.IPv6, callee.Place.IPv6)
}

func CallOver(t testing.TB, caller, callee *lab.App, from, at netip.Addr) *lab.Session {
	t.Helper()
	session, err := caller.Call(Within(t), callee, from, at)
	require.NoError(t, err)
	Carries(t, session)
	return session
}

func Carries(t testing.TB, session *lab.Session) {
	t.Helper()
	require.NoError(t, session.Echo(Within(t), EchoSize))
}

func HangUp(t testing.TB, session *lab.Session) {
	t.Helper()
	require.NoError(t, session.Close(Within(t)))
}

func StartFlow(t testing.TB, session *lab.Session) *lab.Flow {
	t.Helper()
	flow, err := session.StartFlow(Within(t), 5*time.Millisecond)
	require.NoError(t, err)
	return flow
}

// ListenAgain is what an application does when its gateway has restarted.
func ListenAgain(t testing.TB, app *lab.App) {
	t.Helper()
	ExpectEnd(t, app)
	app.Gateway.Close()
	require.NoError(t, app.Listen(Within(t)))
}

func RequireRefusal(t testing.TB, err error, status int, cause fffis.Cause) {
	t.Helper()
	var refusal *fffis.Refusal
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, status, refusal.Status, refusal.Detail)
	require.Equal(t, cause, refusal.Cause)
}

// The forms of ftdAvlNotif.
var (
	HasTransport = fffis.Event{TransportDomain: &fffis.TransportAvailability{Available: true}}
	NoTransport  = fffis.Event{TransportDomain: &fffis.TransportAvailability{}}
)

func EnteredTransport(plmn fffis.PLMN) fffis.Event {
	return fffis.Event{TransportDomain: &fffis.TransportAvailability{Available: true, Transition: true, Domain: plmn}}
}

func (r *Rig) BindAll(t *testing.T, names []string, first ...fffis.Event) map[string]*lab.App {
	t.Helper()
	apps := map[string]*lab.App{}
	for _, name := range names {
		apps[name] = r.Bind(t, name, first...)
	}
	return apps
}
