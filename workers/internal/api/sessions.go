package api

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// loose finds a bound application that has sessions.
func (x *exchange) loose(unknown func() *fffis.Refusal) (caller, *fffis.Refusal) {
	app, refusal := x.bound(unknown)
	if refusal == nil && app.CouplingMode == fffis.Tight {
		refusal = forbidden("a tight-coupled application has its own MC client, and no sessions here")
	}
	return app, refusal
}

// session finds the caller's session in the path.
func (x *exchange) session() (caller, state.Session, *fffis.Refusal) {
	app, refusal := x.loose(unregistered)
	if refusal != nil {
		return app, state.Session{}, refusal
	}
	session, found := x.server.Drivers.Directory.Session(x.entry.SessionID)
	if !found || session.DynamicID != app.dynamicID() {
		return app, session, unknownSession("the application has no such session")
	}
	return app, session, nil
}

// checkAddress returns the refusal for an address that is not the application's, made by notOwn.
func (s *Server) checkAddress(app caller, addr netip.Addr, notOwn func(string, ...any) *fffis.Refusal) *fffis.Refusal {
	switch {
	case !s.profile().ApplicationNetwork.NextHop(addr).IsValid():
		return illFormed("localAppIPAddress: %s is not a host of the gateway's application network", addr)
	case len(app.Addresses) > 0 && !slices.Contains(app.Addresses, addr):
		return notOwn("localAppIPAddress: %s is not among the application's addresses in the profile", addr)
	}
	return nil
}

func (s *Server) checkOpening(app caller, request fffis.SessionOpenData) *fffis.Refusal {
	remote := request.Recipient.RemoteID
	if _, mapped := s.profile().Remote(remote); !mapped && strings.HasPrefix(string(remote), "sip:") {
		if _, err := mcdata.ParseURI(string(remote)); err != nil {
			return illFormed("recipient.remoteId: %v", err)
		}
	}
	if s.profile().Categories[request.CommunicationCategory] == 0 {
		return illFormed("communicationCategory: must be one of %v", slices.Sorted(maps.Keys(s.profile().Categories)))
	}
	if refusal := s.checkAddress(app, request.LocalAppIPAddress.Addr, forbidden); refusal != nil {
		return refusal
	}
	if !app.OutgoingSessions {
		return forbidden("the profile does not let the application open sessions")
	}
	if err := app.Allows(remote, request.CommunicationCategory); err != nil {
		return forbidden("%v", err)
	}
	return nil
}

func (s *Server) openSession(x *exchange) *fffis.Refusal {
	app, refusal := x.loose(unregistered)
	if refusal != nil {
		return refusal
	}
	request, refusal := decode[fffis.SessionOpenData](x, map[fffis.API]schemas.Structure{fffis.OBapp: "OBSessionOpenData", fffis.TSapp: "TSSessionOpenData"}[s.API])
	if refusal == nil {
		refusal = s.checkOpening(app, request)
	}
	if refusal != nil {
		return refusal
	}
	session := state.Session{
		ID: NewID[fffis.SessionID](), App: app.StaticID, DynamicID: app.dynamicID(), State: machines.Requested, Originator: fffis.LocalApplication,
		Category: request.CommunicationCategory, Remote: request.Recipient.RemoteID, Local: request.LocalAppIPAddress.Addr,
	}
	if user := app.now.Client.Current; user != nil {
		session.AskedIn = user.PLMN
	}
	if err := s.Drivers.Gate.Enter(x.r.Context(), session.ID, s.Drivers.Profile().DSCP(session.Category)); err != nil {
		x.w.Header().Set("Retry-After", "1")
		return refuse(http.StatusServiceUnavailable, fffis.MCXEndpointNotReachable, "%v", err)
	}
	if refusal = s.startSession(x, app, session); refusal != nil {
		s.Drivers.Gate.Leave(session.ID)
	}
	return refusal
}

func (s *Server) startSession(x *exchange, app caller, session state.Session) *fffis.Refusal {
	switch err := s.Drivers.Directory.Admit(session, app.MaxSessions); {
	case errors.Is(err, directory.ErrUnregistered):
		return unregistered()
	case errors.Is(err, directory.ErrTooManySessions):
		return forbidden("%v of %d", err, app.MaxSessions)
	case err != nil:
		return x.failed(err)
	}
	defer s.announcing(session.ID)()
	if refusal := x.change(func(ctx context.Context) error { return s.Workflows.StartSession(ctx, session) }); refusal != nil {
		// The engine may have taken the request all the same, and the application would not know of its session.
		s.Persist("withdraw a refused session", func(ctx context.Context) error { return s.Drivers.Withdraw(ctx, session.ID) })
		return refusal
	}
	x.entry.SessionID = session.ID
	x.locate(string(session.ID))
	_ = reply(x, http.StatusCreated, fffis.SessionOpenedData{SessionID: session.ID})
	_ = x.flush("")
	return nil
}

func statusOf(s state.Session) fffis.SessionStatusData {
	status := fffis.SessionStatusData{SessionOriginator: s.Originator, CommunicationCategory: s.Category, RemoteID: s.Remote}
	if s.Originator == fffis.LocalApplication {
		status.NextHopIPAddress, status.DestApplicationIPAddress = fffis.IP(s.Connection.NextHop), fffis.IP(s.Connection.Destination)
	} else {
		status.LocalAppIPAddress = fffis.IP(s.Local)
	}
	return status
}

func (s *Server) sessionStatus(x *exchange) *fffis.Refusal {
	_, session, refusal := x.session()
	switch {
	case refusal != nil:
		return refusal
	case session.State != machines.Established:
		return unknownSession("the session is not open")
	}
	return reply(x, http.StatusOK, statusOf(session))
}

func (s *Server) listSessions(x *exchange) *fffis.Refusal {
	app, refusal := x.loose(notFound)
	if refusal != nil {
		return refusal
	}
	list := []fffis.StatusPerSessionID{}
	for _, session := range s.Drivers.Directory.Select(state.Selection{App: app.StaticID, DynamicID: app.dynamicID()}) {
		if session.State == machines.Established {
			list = append(list, fffis.StatusPerSessionID{SessionID: session.ID, SessionStatusData: statusOf(session)})
		}
	}
	return reply(x, http.StatusOK, list)
}

func (s *Server) answerSession(x *exchange) *fffis.Refusal {
	if _, refusal := x.loose(unregistered); refusal != nil {
		return refusal
	}
	answer, refusal := decode[fffis.IncomingSessionResponse](x, "IncomingSessionNotificationResponseData")
	if refusal != nil {
		return refusal
	}
	app, session, refusal := x.session()
	accepted := answer.IncomingSessionAppResponse == fffis.Accepted
	if refusal == nil && accepted {
		// Table 9-16 has no 403.
		refusal = s.checkAddress(app, answer.LocalAppIPAddress.Addr, illFormed)
	}
	switch {
	case refusal != nil:
		return refusal
	case session.State != machines.Offered:
		return unknownSession("the session does not wait for an answer")
	}
	if refusal := x.change(func(ctx context.Context) error { return s.Workflows.Answer(ctx, session.ID, answer) }); refusal != nil {
		return refusal
	}
	if accepted {
		return x.head(http.StatusCreated)
	}
	return x.head(http.StatusNoContent)
}

func (s *Server) closeSession(x *exchange) *fffis.Refusal {
	_, session, refusal := x.session()
	switch {
	case refusal != nil:
		return refusal
	case session.State == machines.Releasing || session.State == machines.Closed:
		return unknownSession("the session has ended")
	}
	if refusal := x.change(func(ctx context.Context) error { return s.Workflows.Release(ctx, session.ID, state.Release{}) }); refusal != nil {
		return refusal
	}
	return x.head(http.StatusNoContent)
}
