package tests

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

const echoSize = 64 << 10

func (r *rig) bind(t testing.TB, name string, first ...fffis.Event) *lab.App {
	t.Helper()
	app, err := r.Bind(within(t), name)
	require.NoError(t, err)
	t.Cleanup(app.Unbind)
	expect(t, app, first...)
	return app
}

// served binds a loose-coupled application that has service at once.
func (r *rig) served(t testing.TB, name string) *lab.App {
	t.Helper()
	return r.bind(t, name, lab.InService)
}

// next takes an event, and holds it to its annex.
func next(t testing.TB, app *lab.App) fffis.Event {
	t.Helper()
	event, err := app.Next(within(t))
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

func expect(t testing.TB, app *lab.App, events ...fffis.Event) {
	t.Helper()
	for _, want := range events {
		require.JSONEq(t, lab.Text(want), lab.Text(next(t, app)), "the next event of %s", app.Place.StaticID)
	}
}

func expectEnd(t testing.TB, app *lab.App) {
	t.Helper()
	event, err := app.Next(within(t))
	require.ErrorIs(t, err, client.ErrStreamEnded, "%s got %s", app.Place.StaticID, lab.Text(event))
}

// expectNothingElse provokes an event, which must be the next: the stream keeps its order.
func expectNothingElse(t testing.TB, apps ...*lab.App) {
	t.Helper()
	for _, app := range apps {
		expectFailure(t, app, request(t, app, "nobody"), "")
	}
}

func request(t testing.TB, app *lab.App, remote fffis.RemoteID) fffis.SessionID {
	t.Helper()
	id, err := app.RequestSession(within(t), app.Request(remote, app.Place.IPv6))
	require.NoError(t, err)
	return id
}

// expectFailure takes a failed final answer, with any cause if none is given, and returns its detail.
func expectFailure(t testing.TB, app *lab.App, id fffis.SessionID, cause fffis.Cause) string {
	t.Helper()
	event := next(t, app)
	require.True(t, event.FinalAnswer != nil && event.FinalAnswer.Failed != nil, "%s got %s", app.Place.StaticID, lab.Text(event))
	failure := event.FinalAnswer.Failed
	require.Equal(t, id, failure.SessionID)
	if cause != "" {
		require.Equal(t, cause, failure.Cause, failure.Detail)
	}
	return failure.Detail
}

func offered(t testing.TB, app *lab.App) fffis.SessionID {
	t.Helper()
	offer, err := app.Offered(within(t))
	require.NoError(t, err)
	return offer.SessionID
}

// call opens a session over IPv6, and checks that it carries TCP.
func call(t testing.TB, caller, callee *lab.App) *lab.Session {
	t.Helper()
	return callOver(t, caller, callee, caller.Place.IPv6, callee.Place.IPv6)
}

func callOver(t testing.TB, caller, callee *lab.App, from, at netip.Addr) *lab.Session {
	t.Helper()
	session, err := caller.Call(within(t), callee, from, at)
	require.NoError(t, err)
	carries(t, session)
	return session
}

func carries(t testing.TB, session *lab.Session) {
	t.Helper()
	require.NoError(t, session.Echo(within(t), echoSize))
}

func hangUp(t testing.TB, session *lab.Session) {
	t.Helper()
	require.NoError(t, session.Close(within(t)))
}

func startFlow(t testing.TB, session *lab.Session) *lab.Flow {
	t.Helper()
	flow, err := session.StartFlow(within(t), 5*time.Millisecond)
	require.NoError(t, err)
	return flow
}

// listenAgain is what an application does when its gateway has restarted.
func listenAgain(t testing.TB, app *lab.App) {
	t.Helper()
	expectEnd(t, app)
	app.Gateway.Close()
	require.NoError(t, app.Listen(within(t)))
}

func requireRefusal(t testing.TB, err error, status int, cause fffis.Cause) {
	t.Helper()
	var refusal *fffis.Refusal
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, status, refusal.Status, refusal.Detail)
	require.Equal(t, cause, refusal.Cause)
}

// The forms of ftdAvlNotif.
var (
	hasTransport = fffis.Event{TransportDomain: &fffis.TransportAvailability{Available: true}}
	noTransport  = fffis.Event{TransportDomain: &fffis.TransportAvailability{}}
)

func enteredTransport(plmn fffis.PLMN) fffis.Event {
	return fffis.Event{TransportDomain: &fffis.TransportAvailability{Available: true, Transition: true, Domain: plmn}}
}
