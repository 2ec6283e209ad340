package workflows

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
)

const moveTime = 15 * time.Second

func (s *session) takeFollow(ctx workflow.Context, follow state.Follow) (none, error) {
	s.follow = &follow.User
	s.followsAsked++
	if mine := s.followsAsked; follow.Wait {
		await(ctx, func() bool { return s.followsDone >= mine || s.forgotten })
	}
	return none{}, nil
}

// followUser moves the session. If that fails it stays as it is, and the session timer decides its fate.
func (s *session) followUser(ctx workflow.Context) {
	move, asked := state.Move{Session: s.Session, User: *s.follow}, s.followsAsked
	s.follow = nil
	defer func() { s.followsDone = asked }()
	moving, done := until(ctx, func() bool { return s.release != nil || s.follow != nil })
	defer done()

	timers, old := s.settings.Timers, s.Connection.Dialog
	summary, step := "Re-INVITE over the MC user's new connection", acts.Reinvite
	limits := repeated(timers.RegistrationRetry, timers.RegistrationRepeats, moveTime)
	if move.User.Key() != old.User {
		summary, step, limits = "FIS 4.1.6.3.8 step 7b: set the session up in the target domain", acts.Replace, attempts{interval: time.Second, each: moveTime}
	}
	connection, err := fetch(moving, summary, limits, step, move)
	if err != nil {
		logFailure(ctx, summary, err)
		s.ended[old.CallID] = s.ended[old.CallID] || state.SessionGone.Caused(err)
		return
	}
	// The peer may have moved too, while this end did.
	if dialog, known := connection.Dialog, s.Connection.Dialog.Remote; dialog.CallID == old.CallID && known.Version > dialog.Remote.Version {
		dialog.Remote = known
		connection = connection.WithDialog(dialog)
	}
	s.Connection = connection
	s.publishOrEnd(ctx, "Record the session's new path")
	if connection.Dialog.CallID != old.CallID {
		s.hangUp(ctx, "FIS 4.1.6.3.8 step 7c: release the dialog in the former domain", connection.Dialog.CallID)
	}
}

// settle waits for the set-up to end, and fails unless the session is then established.
func (s *session) settle(ctx workflow.Context) error {
	await(ctx, func() bool { return s.Connection != nil || s.State == machines.Closed })
	if s.State != machines.Established {
		return state.SessionGone.Refuse("the session has ended")
	}
	return nil
}

// takePeerMedia points the tunnel at the address in the peer's re-INVITE.
func (s *session) takePeerMedia(ctx workflow.Context, dialog mcclient.Dialog) (none, error) {
	if err := s.settle(ctx); err != nil {
		return none{}, err
	}
	now := s.Connection.Dialog
	if dialog.CallID != now.CallID || dialog.Remote.Address.Addr().Is4() != now.Local.Address.Addr().Is4() {
		return none{}, state.Impossible.Refuse("the media is of another dialog or another IP version")
	}
	if now.Supersedes(&dialog.Remote) {
		now.Remote = dialog.Remote
		s.Connection = s.Connection.WithDialog(now)
	}
	return none{}, s.publish(ctx, "Follow the peer to its new media address")
}

// takeReplacement is the far end of FIS 4.1.6.3.8 step 7. The application notices nothing.
func (s *session) takeReplacement(ctx workflow.Context, offer mcclient.Offer) (none, error) {
	if err := s.settle(ctx); err != nil {
		return none{}, err
	}
	unlock := locked(ctx, s.publishing)
	replaced := s.Session
	replaced.Offer = &offer
	connection, err := get(ctx, "FIS 4.1.6.3.8 step 7b: accept the dialog in the target domain", acts.AcceptOffer, replaced)
	if err == nil {
		s.Connection = connection
	}
	unlock()
	if published := s.publish(ctx, "Record the session's dialog"); err == nil {
		err = published
	}
	return none{}, err
}
