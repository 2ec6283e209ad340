package workflows

import (
	"fmt"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The SIP status codes that the procedures name.
const (
	sipForbidden     = 403
	sipNotFound      = 404
	sipTimeout       = 408
	sipUnavailable   = 480
	sipBusy          = 486
	sipNotAcceptable = 488
	sipDecline       = 603
)

// initiateSession is TS 103 765-3 7.3.2.1 and TS 103 765-4 6.3.2.1. The API has answered 201.
func initiateSession(ctx workflow.Context, task state.SessionTask) (none, error) {
	return runSession(ctx, task, (*session).initiate)
}

func (s *session) initiate(ctx workflow.Context) {
	api := s.settings.API
	t := initiation.at(api)
	answer := s.connect(ctx, t)
	if answer.Success == nil {
		s.step(machines.Fail)
	}
	s.notify(ctx, t.step(pick(api, "6", "7"), "notify the final answer"), fffis.Event{FinalAnswer: &answer})
}

func (s *session) connect(ctx workflow.Context, t title) fffis.FinalAnswer {
	api, timers := s.settings.API, s.settings.Timers
	if problem := s.awaitReadiness(ctx, t.step(pick(api, "2", "3"), "MC Client readiness")); problem != "" {
		return s.failure(fffis.MCXEndpointNotReachable, problem)
	}

	s.step(machines.Invite)
	inviting, done := s.within(ctx, "T_SESSION_SETUP", timers.SessionSetup.Duration)
	outcome, err := fetch(inviting, t.clause+pick(api, " steps 3 and 4", " steps 4 and 5")+": MCData IPcon session establishment",
		throughCrashes(2*timers.SessionSetup.Duration), acts.Invite, s.Session)
	done()
	if outcome.Refusal != nil {
		return s.refused(*outcome.Refusal)
	}
	if err == nil {
		err = s.establish(ctx, t.step(pick(api, "5", "6"), "set up the route and the tunnel"), outcome.Connection)
	}
	if err != nil {
		s.hangUp(ctx, "End what the attempt left", "")
		if inviting.Err() != nil {
			return s.failure(fffis.MCXEndpointNotReachable, s.whyStopped("no final response came within T_SESSION_SETUP"))
		}
		return s.failure(fffis.MCXEndpointNotReachable, state.Describe(err))
	}
	return fffis.FinalAnswer{Success: &fffis.SessionSuccess{
		SessionID: s.ID, NextHopIPAddress: fffis.IP(s.Connection.NextHop), DestApplicationIPAddress: fffis.IP(s.Connection.Destination),
	}}
}

// establish steps the machine only if the drivers take the connection.
func (s *session) establish(ctx workflow.Context, summary string, connection *state.Connection) error {
	defer locked(ctx, s.publishing)()
	next := s.Session
	next.Connection = connection
	advance(machines.Session, &next.State, machines.Establish)
	if err := try(ctx, summary, acts.PublishSession, next); err != nil {
		return err
	}
	s.Session = next
	return nil
}

// awaitReadiness returns why the application has no MC user after T_READINESS_WAIT, or nothing.
func (s *session) awaitReadiness(ctx workflow.Context, summary string) string {
	if problem, _ := get(ctx, summary, acts.ServiceProblem, s.Session); problem == "" {
		return ""
	}
	s.signalApplication(ctx, serviceSignal)
	limit := s.settings.Timers.ReadinessWait.Duration
	waiting, done := s.within(ctx, "T_READINESS_WAIT", limit)
	defer done()
	if call(waiting, summary+" (wait)", throughCrashes(limit+time.Minute), acts.AwaitService, s.Session) == nil {
		return ""
	}
	problem, _ := get(ctx, "Find why there is no service", acts.ServiceProblem, s.Session)
	return s.whyStopped(problem)
}

// within gives a context that ends with a timer, or when the session is released.
func (s *session) within(ctx workflow.Context, timer string, limit time.Duration) (_ workflow.Context, done func()) {
	ctx, cancel := workflow.WithCancel(ctx)
	finished := false
	workflow.Go(ctx, func(ctx workflow.Context) {
		awaitFor(ctx, timer, limit, func() bool { return finished || s.release != nil })
		if !finished {
			cancel()
		}
	})
	return ctx, func() { finished = true }
}

func (s *session) whyStopped(otherwise string) string {
	if s.release != nil {
		return "the session was closed before it was established"
	}
	return otherwise
}

func (s *session) failure(cause fffis.Cause, detail string) fffis.FinalAnswer {
	return fffis.FinalAnswer{Failed: &fffis.SessionFailure{SessionID: s.ID, Cause: cause, Detail: detail}}
}

// refused is table 7.3.2.1-1, with the nearest cause for the responses that it does not list.
func (s *session) refused(r state.Refusal) fffis.FinalAnswer {
	detail := fmt.Sprintf("%d %s", r.Status, sipnet.Phrase(r.Status))
	if r.Warning != "" {
		detail += ": " + r.Warning
	}
	switch {
	case r.Status == sipDecline:
		return fffis.FinalAnswer{Declined: &fffis.SessionFailure{SessionID: s.ID, Cause: fffis.RemoteEndpointDeclined, Detail: detail}}
	case r.Status == sipUnavailable, r.Status == sipNotFound, r.Status == sipBusy, r.Status == sipNotAcceptable,
		r.Status == sipTimeout && mcdata.WarningSays(r.Warning, mcdata.WarningNoAnswer),
		r.Status == sipForbidden && mcdata.WarningSays(r.Warning, mcdata.WarningNoHolder):
		return s.failure(fffis.ApplicationNotReachable, detail)
	case r.Status == sipForbidden && !mcdata.WarningSays(r.Warning, mcdata.WarningAuthorisation):
		return s.failure(fffis.ApplicationNotAllowed, detail)
	}
	return s.failure(fffis.MCXEndpointNotReachable, detail)
}
