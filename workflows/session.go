package workflows

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const hangUpTime = 10 * time.Second

// session is one session from its request to its end. Its Connection is replaced, never changed: the directory shares it.
type session struct {
	state.Session
	settings state.Settings
	// publishing keeps the drivers from being given an older state after a newer one.
	publishing workflow.Mutex

	release *state.Release
	// ended holds the Call-IDs that the peer has ended. One may come before the workflow knows it as its own.
	ended     map[string]bool
	answer    *fffis.IncomingSessionResponse
	refusal   error
	restarted bool
	follow    *state.User
	// followsAsked and followsDone count requests to follow, so that a caller can wait for its own.
	followsAsked, followsDone int
	forgotten                 bool
}

// runSession sets a session up, unless it continues an earlier run, and holds it until it ends.
func runSession(ctx workflow.Context, task state.SessionTask, setUp func(*session, workflow.Context)) (none, error) {
	s := &session{Session: task.Session, settings: task.Settings, publishing: workflow.NewMutex(ctx), ended: map[string]bool{}}
	api := s.settings.API
	onSignal(ctx, dialogEndedSignal, func(callID string) { s.ended[callID] = true })
	onUpdate(ctx, termination.at(api).name, s.takeRelease)
	onUpdate(ctx, response.at(api).name, s.takeAnswer)
	onUpdate(ctx, recoveryUpdate, s.recover)
	onUpdate(ctx, followUpdate, s.takeFollow)
	onUpdate(ctx, movedUpdate, s.takePeerMedia)
	onUpdate(ctx, replaceUpdate, s.takeReplacement)
	show(ctx, s.view)

	if s.State == machines.Requested {
		setUp(s, ctx)
	}
	for s.State == machines.Established {
		switch {
		case s.ended[s.Connection.Dialog.CallID]:
			s.endedByPeer(ctx)
		case s.release != nil:
			s.terminate(ctx)
		case s.follow != nil:
			s.followUser(ctx)
		case dueToContinue(ctx):
			return continueAsNew(ctx, state.SessionTask{Settings: s.settings, Session: s.Session})
		default:
			await(ctx, func() bool { return s.isOver() || s.follow != nil || dueToContinue(ctx) })
		}
	}
	s.forget(ctx)
	await(ctx, func() bool { return quiet(ctx) })
	return none{}, nil
}

func (s *session) isOver() bool { return s.release != nil || s.ended[s.Connection.Dialog.CallID] }

func (s *session) step(event machines.SessionEvent) { advance(machines.Session, &s.State, event) }

func (s *session) publish(ctx workflow.Context, summary string) error {
	defer locked(ctx, s.publishing)()
	if s.forgotten {
		return nil
	}
	return try(ctx, summary, acts.PublishSession, s.Session)
}

// publishOrEnd gives up a session whose tunnel cannot be built.
func (s *session) publishOrEnd(ctx workflow.Context, summary string) {
	if err := s.publish(ctx, summary); err != nil {
		logFailure(ctx, summary, err)
		s.requestRelease(state.Release{Notify: true})
	}
}

func (s *session) notify(ctx workflow.Context, summary string, event fffis.Event) {
	// A network has no application to tell.
	if s.DynamicID != "" {
		do(ctx, summary, acts.Notify, state.Notification{App: s.App, DynamicID: s.DynamicID, Event: event})
	}
}

func (s *session) notifyClosure(ctx workflow.Context, summary string) {
	s.notify(ctx, summary, fffis.Event{SessionClosure: &fffis.SessionClosure{SessionID: s.ID, SessionOriginator: s.Originator}})
}

func (s *session) hangUp(ctx workflow.Context, summary, keepCallID string) {
	logFailure(ctx, summary, call(uncancellable(ctx), summary, throughCrashes(hangUpTime), acts.HangUp, state.HangUp{Session: s.ID, Keep: keepCallID}))
}

func (s *session) requestRelease(release state.Release) {
	if s.release == nil {
		s.release = &release
	}
}

func (s *session) takeRelease(ctx workflow.Context, release state.Release) (none, error) {
	s.requestRelease(release)
	await(ctx, func() bool { return s.forgotten })
	return none{}, nil
}

// terminate is TS 103 765-3 7.3.2.2 when the application asks, and 7.2.6 when the gateway does.
// The route goes first, so that no packet passes once the application knows.
func (s *session) terminate(ctx workflow.Context) {
	api := s.settings.API
	t, unroute := termination.at(api), termination.at(api).step("2", "remove the route and the tunnel")
	if s.release.Notify {
		t, unroute = communicationEnd.at(api), communicationEnd.at(api).clause+": release the transport path"
	}
	s.step(machines.Release)
	_ = s.publish(ctx, unroute)
	if s.release.Notify {
		s.notifyClosure(ctx, t.step("2", "notify the closure"))
	}
	s.hangUp(ctx, t.step("1", "MCData IPcon session release"), "")
	s.step(machines.Released)
}

// endedByPeer is TS 103 765-3 7.3.2.5 and TS 103 765-4 6.3.2.5.
func (s *session) endedByPeer(ctx workflow.Context) {
	t := remoteTermination.at(s.settings.API)
	s.step(machines.Release)
	_ = s.publish(ctx, t.step("2", "remove the route and the tunnel"))
	if s.release == nil || s.release.Notify {
		s.notifyClosure(ctx, t.step("1", "notify the closure"))
	}
	s.step(machines.Released)
}

func (s *session) forget(ctx workflow.Context) {
	unlock := locked(ctx, s.publishing)
	hasFormer, _ := get(ctx, "Remove the session from the Application Context", acts.ForgetSession, s.Session)
	s.forgotten = true
	unlock()
	if hasFormer {
		s.signalApplication(ctx, sessionEndedSignal)
	}
}

func (s *session) signalApplication(ctx workflow.Context, name string) {
	// The application's workflow is gone only if the gateway is closing.
	_ = workflow.SignalExternalWorkflow(ctx, applicationID(s.settings, s.App), "", name, s.DynamicID).Get(ctx, nil)
}

// recover rebuilds the tunnel and the dialog. The re-INVITE follows when the MC user is registered again.
func (s *session) recover(ctx workflow.Context, recovery state.Recovery) (none, error) {
	s.settings, s.restarted = recovery.Settings, true
	if s.Connection != nil {
		dialog := s.Connection.Dialog
		dialog.SkipAhead()
		s.Connection = s.Connection.WithDialog(dialog)
	}
	s.publishOrEnd(ctx, "Recovery: rebuild the tunnel and the dialog")
	return none{}, nil
}
