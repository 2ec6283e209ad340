package client

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"sync"

	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// App is one registration. It is safe for concurrent use.
type App struct {
	gateway *Gateway
	id      fffis.DynamicID
	events  chan fffis.Event

	mu      sync.Mutex
	stream  *stream
	awaited map[fffis.SessionID]chan *fffis.FinalAnswer
	// opening has the numbers of Open's requests that wait for their response, the oldest first. requests is the last number.
	opening   []uint64
	requests  uint64
	responded sync.Cond
}

// DynamicID is what Gateway.Resume takes.
func (a *App) DynamicID() fffis.DynamicID { return a.id }

func (a *App) path(resource string, more ...string) string {
	return a.gateway.path(append([]string{resource, string(a.id)}, more...)...)
}

// KeepAlive asks for a sign of life.
func (a *App) KeepAlive(ctx context.Context) error {
	return a.gateway.rest.Send(ctx, http.MethodGet, a.path("keepalive"), nil)
}

// Deregister ends the registration and its sessions. The gateway then ends the event stream.
func (a *App) Deregister(ctx context.Context) error {
	return a.gateway.rest.Send(ctx, http.MethodDelete, a.path("registrations"), nil)
}

// RequestSession asks for a session. Its final answer comes from Next.
func (a *App) RequestSession(ctx context.Context, request fffis.SessionOpenData) (fffis.SessionID, error) {
	opened, err := rest.Fetch[fffis.SessionOpenedData](ctx, a.gateway.rest, http.MethodPost, a.path("sessions"), rest.JSON(request))
	return opened.SessionID, err
}

// SessionError is a final answer other than a success.
type SessionError struct {
	fffis.SessionFailure
	// Declined is set if the far application said no.
	Declined bool
}

func (e *SessionError) Error() string {
	return fmt.Sprintf("the session was not opened: %s: %s", e.Cause, e.Detail)
}

// Open asks for a session and waits for its final answer, which Next then leaves out. A failure is a
// *SessionError. If ctx or the stream ends first, the request stands, and Next delivers its answer.
func (a *App) Open(ctx context.Context, request fffis.SessionOpenData) (fffis.SessionSuccess, error) {
	s := a.currentStream()
	if s == nil {
		return fffis.SessionSuccess{}, ErrNotListening
	}
	answers := make(chan *fffis.FinalAnswer, 1)
	responded := a.beginOpening()
	id, err := a.RequestSession(ctx, request)
	if err == nil {
		a.await(id, answers)
	}
	responded()
	if err != nil {
		return fffis.SessionSuccess{}, err
	}
	select {
	case answer := <-answers:
		return outcome(answer)
	case <-s.ended:
		err = s.err
	case <-ctx.Done():
		err = ctx.Err()
	}
	if a.takeAwaited(id) == nil {
		return outcome(<-answers)
	}
	return fffis.SessionSuccess{SessionID: id}, err
}

func outcome(answer *fffis.FinalAnswer) (fffis.SessionSuccess, error) {
	if failure := answer.Failure(); failure != nil {
		return fffis.SessionSuccess{}, &SessionError{*failure, answer.Declined != nil}
	}
	return *answer.Success, nil
}

// Accept takes an incoming session at one of the application's addresses.
func (a *App) Accept(ctx context.Context, id fffis.SessionID, local netip.Addr) error {
	return a.answer(ctx, id, fffis.IncomingSessionResponse{IncomingSessionAppResponse: fffis.Accepted, LocalAppIPAddress: fffis.IP(local)})
}

// Reject declines an incoming session.
func (a *App) Reject(ctx context.Context, id fffis.SessionID) error {
	return a.answer(ctx, id, fffis.IncomingSessionResponse{IncomingSessionAppResponse: fffis.Rejected})
}

func (a *App) answer(ctx context.Context, id fffis.SessionID, response fffis.IncomingSessionResponse) error {
	return a.gateway.rest.Send(ctx, http.MethodPut, a.path("sessions", string(id)), rest.JSON(response))
}

// CloseSession ends a session, or cancels one that is being set up.
func (a *App) CloseSession(ctx context.Context, id fffis.SessionID) error {
	return a.gateway.rest.Send(ctx, http.MethodDelete, a.path("sessions", string(id)), nil)
}

// Session describes an open session.
func (a *App) Session(ctx context.Context, id fffis.SessionID) (fffis.SessionStatusData, error) {
	return rest.Fetch[fffis.SessionStatusData](ctx, a.gateway.rest, http.MethodGet, a.path("sessions", string(id)), nil)
}

// Sessions lists the open sessions.
func (a *App) Sessions(ctx context.Context) ([]fffis.StatusPerSessionID, error) {
	return rest.Fetch[[]fffis.StatusPerSessionID](ctx, a.gateway.rest, http.MethodGet, a.path("sessions"), nil)
}

// Subscribe asks for location reports. Only OBapp has them.
func (a *App) Subscribe(ctx context.Context, request fffis.LocNotifReqData) (fffis.SubscriptionID, error) {
	subscribed, err := rest.Fetch[fffis.LocNotifResData](ctx, a.gateway.rest, http.MethodPost, a.path("notifications", "channels", "location"), rest.JSON(request))
	return subscribed.LocReportID, err
}

// Subscriptions lists the subscriptions.
func (a *App) Subscriptions(ctx context.Context) ([]fffis.SubscriptionData, error) {
	return rest.Fetch[[]fffis.SubscriptionData](ctx, a.gateway.rest, http.MethodGet, a.path("notifications", "channels"), nil)
}

// Unsubscribe ends one subscription.
func (a *App) Unsubscribe(ctx context.Context, id fffis.SubscriptionID) error {
	return a.gateway.rest.Send(ctx, http.MethodDelete, a.path("notifications", "channels", string(id)), nil)
}

// UnsubscribeAll ends every subscription.
func (a *App) UnsubscribeAll(ctx context.Context) error {
	return a.gateway.rest.Send(ctx, http.MethodDelete, a.path("notifications", "channels"), nil)
}
