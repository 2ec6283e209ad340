package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const notWaiting = "the session does not wait for an answer"

// offerSession is TS 103 765-3 7.3.2.3 and 7.3.2.4, and TS 103 765-4 6.3.2.3 and 6.3.2.4.
func offerSession(ctx workflow.Context, task state.SessionTask) (none, error) {
	return runSession(ctx, task, (*session).offer)
}

func (s *session) offer(ctx workflow.Context) {
	api := s.settings.API
	t := invitation.at(api)
	screening, _ := get(ctx, t.clause+pick(api, " steps 1 and 2", " step 1")+": check the binding and the profile", acts.ScreenOffer, s.Session)
	s.DynamicID, s.Category, s.Remote = screening.DynamicID, screening.Category, screening.Remote
	switch {
	case screening.Announced:
		// A crash came between the notification and its record.
		s.step(machines.Fail)
		s.notifyClosure(ctx, "Notify the closure")
	// On board the binding is checked first; the trackside procedure checks only the profile.
	case !screening.Bound && (screening.Allowed || api == fffis.OBapp):
		s.refuse(ctx, t.step("1", "480, the application is not locally bound"), sipUnavailable, mcdata.WarningNotBound)
	case !screening.Allowed:
		s.refuse(ctx, t.step(pick(api, "2", "1"), "403, the profile forbids the session"), sipForbidden, mcdata.WarningNotAllowed)
	case screening.Full:
		s.refuse(ctx, "486, the application has its maxSessions", sipBusy, "the application has reached its limit of sessions")
	case screening.Network:
		s.step(machines.Offer)
		s.accept(ctx, "6.1.2: accept for the network, with its DNS server")
	default:
		s.step(machines.Offer)
		s.ask(ctx, t)
	}
}

func (s *session) ask(ctx workflow.Context, t title) {
	api := s.settings.API
	notifying := t.step(pick(api, "3", "2"), "notify the incoming session")
	_ = s.publish(ctx, t.step(pick(api, "3", "2"), "add the session to the Application Context"))
	s.notify(ctx, notifying, fffis.Event{IncomingSession: &fffis.IncomingSession{RemoteID: s.Remote, CommunicationCategory: s.Category, SessionID: s.ID}})

	// An INVITE does not survive a restart.
	withdrawn := func() bool { return s.ended[s.Offer.CallID] || s.restarted }
	awaitFor(ctx, t.step(pick(api, "4", "3"), "T_INCOMING_SESSION"), s.settings.Timers.IncomingSession.Duration,
		func() bool { return s.answer != nil || s.release != nil || withdrawn() })

	answering := response.at(api)
	switch {
	case withdrawn():
		s.refusal = state.SessionGone.Refuse("the caller has withdrawn the session")
		s.step(machines.Fail)
		_ = s.publish(ctx, "The caller has withdrawn the session")
		s.notifyClosure(ctx, "Notify the closure")
	case s.answer != nil && s.answer.IncomingSessionAppResponse == fffis.Accepted:
		s.Local = s.answer.LocalAppIPAddress.Addr
		s.accept(ctx, answering.step("2", "set up the tunnel and accept with 200"))
	case s.answer != nil, s.release != nil && !s.release.Notify:
		s.refuse(ctx, answering.step("3", "603, the application declines"), sipDecline, "")
	case s.release != nil:
		s.refuse(ctx, "480, the gateway ends the session", sipUnavailable, mcdata.WarningNotBound)
		s.notifyClosure(ctx, "Notify the closure")
	default:
		s.refuse(ctx, t.step(pick(api, "5", "4"), "408, the application did not answer"), sipTimeout, mcdata.WarningNoAnswer)
	}
}

func (s *session) refuse(ctx workflow.Context, summary string, status int, warning string) {
	s.step(machines.Fail)
	do(ctx, summary, acts.RefuseOffer, state.OfferRefusal{Offer: s.Offer.ID, Refusal: state.Refusal{Status: status, Warning: warning}})
}

func (s *session) accept(ctx workflow.Context, summary string) {
	connection, err := get(ctx, summary, acts.AcceptOffer, s.Session)
	if err == nil {
		err = s.establish(ctx, "Show the session", connection)
	}
	if err != nil {
		s.refusal = state.SessionGone.Refuse(state.Describe(err))
		s.refuse(ctx, "488, the tunnel cannot be set up", sipNotAcceptable, state.Describe(err))
	}
}

// takeAnswer returns once the INVITE has its final response.
func (s *session) takeAnswer(ctx workflow.Context, answer fffis.IncomingSessionResponse) (none, error) {
	// After a restart the steps up to the notification may still be running again.
	await(ctx, func() bool { return s.State != machines.Requested || s.Offer == nil })
	if s.State != machines.Offered || s.answer != nil {
		return none{}, state.SessionGone.Refuse(notWaiting)
	}
	s.answer = &answer
	await(ctx, func() bool { return s.State != machines.Offered })
	return none{}, s.refusal
}
