package conform

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const nobody fffis.RemoteID = "nobody.conformance.invalid"

func sessionChecks() []check {
	unknown := func(method string, body []byte) func(*run, context.Context) error {
		return loose(func(r *run, ctx context.Context) error {
			return r.refused(ctx, method, r.own("sessions", unknownID), body, unknownSession)
		})
	}
	return []check{
		{"9.12.3.2", "10.10.3", "A new registration has no sessions", loose(func(r *run, ctx context.Context) error { return r.listsSessions(ctx) })},
		{"9.12.3.3", "10.10.3", "The list of an unknown dynamicId gets 404", func(r *run, ctx context.Context) error {
			return r.refused(ctx, get, r.path("sessions", unknownID), nil, notFound, unregistered)
		}},
		{"9.12.1.6", "10.10.1", "An ill-formed request for a session gets 400", loose(func(r *run, ctx context.Context) error {
			return r.refused(ctx, post, r.own("sessions"), []byte(`{"recipient":{}}`), illFormed)
		})},
		{"9.12.2.3", "10.10.2", "The status of an unknown session gets 404", unknown(get, nil)},
		{"9.12.4.3", "10.10.4", "The closure of an unknown session gets 404", unknown(del, nil)},
		{"9.12.5.4", "10.10.5", "The answer to an unknown session gets 404", unknown(put, encode(fffis.IncomingSessionResponse{IncomingSessionAppResponse: fffis.Rejected}))},
		{"9.11.1.9.4", "10.9.1", "A session to nobody ends in a failed final answer", addressed((*run).failsToReachNobody)},
		{"9.12.1.4", "10.10.1", "A request for a session gets 201, and then a successful final answer", addressed((*run).opensSession)},
		{"9.12.2.2", "10.10.2", "The status describes the session", inSession((*run).describesSession)},
		{"9.12.3.2", "10.10.3", "The list has the session", inSession(func(r *run, ctx context.Context) error { return r.listsSessions(ctx, r.session) })},
		{"9.12.4.2", "10.10.4", "A closure gets 204, and ends the session", inSession((*run).closesSession)},
		{"9.12.5.2", "10.10.5", "An incoming session is notified, and its acceptance gets 201", addressed((*run).acceptsSession)},
	}
}

func loose(work func(*run, context.Context) error) func(*run, context.Context) error {
	return bound(func(r *run, ctx context.Context) error {
		if r.Tuple.CouplingMode == fffis.Tight {
			return skip("a tight-coupled application has no sessions")
		}
		return work(r, ctx)
	})
}

func addressed(work func(*run, context.Context) error) func(*run, context.Context) error {
	return loose(func(r *run, ctx context.Context) error {
		if !r.Address.IsValid() {
			return skip("it needs --address")
		}
		return work(r, ctx)
	})
}

func inSession(work func(*run, context.Context) error) func(*run, context.Context) error {
	return loose(func(r *run, ctx context.Context) error {
		if r.session == "" {
			return skip("no session was opened")
		}
		return work(r, ctx)
	})
}

func (r *run) listsSessions(ctx context.Context, want ...fffis.SessionID) error {
	list, err := fetch[[]fffis.StatusPerSessionID](ctx, r, get, r.own("sessions"), nil, http.StatusOK, "SessionsListData")
	var have []fffis.SessionID
	for _, entry := range list {
		// With --incoming, the caller may have come early.
		if entry.SessionStatusData.SessionOriginator != fffis.RemoteApplication {
			have = append(have, entry.SessionID)
		}
	}
	if err == nil && !slices.Equal(have, want) {
		return fmt.Errorf("the list has %q in place of %q", have, want)
	}
	return err
}

func (r *run) requestSession(ctx context.Context, remote fffis.RemoteID) (response, error) {
	request := fffis.SessionOpenData{LocalAppIPAddress: fffis.IP(r.Address), CommunicationCategory: r.Category, Recipient: fffis.Recipient{RemoteID: remote}}
	return r.send(ctx, post, r.own("sessions"), encode(request))
}

func (r *run) finalAnswer(ctx context.Context, got response) (*fffis.FinalAnswer, error) {
	if err := got.is(http.StatusCreated); err != nil {
		return nil, err
	}
	structure := map[fffis.API]schemas.Structure{fffis.OBapp: "OBSessionOpenedData", fffis.TSapp: "TSSessionOpenedData"}[r.api]
	opened, err := content[fffis.SessionOpenedData](r, got, structure)
	if err != nil {
		return nil, err
	}
	event, err := r.stream.await(ctx, "the final answer", func(e fffis.Event) bool {
		return e.FinalAnswer != nil && e.FinalAnswer.SessionID() == opened.SessionID
	})
	return event.FinalAnswer, err
}

func (r *run) failsToReachNobody(ctx context.Context) error {
	got, err := r.requestSession(ctx, nobody)
	if err != nil {
		return err
	}
	if r.isRefusal(got, unauthorized) == nil {
		return skip("the application may not call " + nobody)
	}
	answer, err := r.finalAnswer(ctx, got)
	causes := []fffis.Cause{fffis.MCXEndpointNotReachable, fffis.ApplicationNotReachable, fffis.ApplicationNotAllowed}
	if err == nil && (answer.Failed == nil || !slices.Contains(causes, answer.Failed.Cause)) {
		return fmt.Errorf("the final answer is %s", encode(answer))
	}
	return err
}

func (r *run) opensSession(ctx context.Context) error {
	if r.Remote == "" {
		return skip("it needs --remote")
	}
	got, err := r.requestSession(ctx, r.Remote)
	if err != nil {
		return err
	}
	answer, err := r.finalAnswer(ctx, got)
	if err != nil {
		return err
	}
	if answer.Success == nil {
		return fmt.Errorf("the final answer is %s", encode(answer))
	}
	r.session = answer.Success.SessionID
	return nil
}

func (r *run) describesSession(ctx context.Context) error {
	status, err := fetch[fffis.SessionStatusData](ctx, r, get, r.own("sessions", string(r.session)), nil, http.StatusOK, "SessionStatusData")
	if err == nil && (status.SessionOriginator != fffis.LocalApplication || status.RemoteID != r.Remote || status.CommunicationCategory != r.Category) {
		return fmt.Errorf("the status is %s", encode(status))
	}
	return err
}

func (r *run) closesSession(ctx context.Context) error {
	path := r.own("sessions", string(r.session))
	if err := r.expect(ctx, del, path, nil, http.StatusNoContent); err != nil {
		return err
	}
	return r.refused(ctx, get, path, nil, unknownSession)
}

func (r *run) acceptsSession(ctx context.Context) error {
	if !r.Incoming {
		return skip("it needs --incoming, and a caller")
	}
	event, err := r.stream.await(ctx, "an incoming session", func(e fffis.Event) bool { return e.IncomingSession != nil })
	if err != nil {
		return err
	}
	path := r.own("sessions", string(event.IncomingSession.SessionID))
	acceptance := encode(fffis.IncomingSessionResponse{IncomingSessionAppResponse: fffis.Accepted, LocalAppIPAddress: fffis.IP(r.Address)})
	return errors.Join(r.expect(ctx, put, path, acceptance, http.StatusCreated), r.expect(ctx, del, path, nil, http.StatusNoContent))
}
