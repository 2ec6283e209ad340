package pttserver

import (
	"context"
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// ringTime is how long a callee has to answer.
const ringTime = 30 * time.Second

// member is one user's part in a group. Each has a goroutine, so one that is out of reach holds up no other.
// Server.mu guards it.
type member struct {
	user, alias schemas.SIPURI
	wake        chan struct{}
	// wanted is cleared when the user no longer belongs, and the member goes once the user has been told.
	wanted bool
	// told is set from the first attempt to alert it. alerted is set once its present client has answered, and confirmed if with a 200.
	told, alerted, confirmed bool
	// declined is set for a user who has refused or left the call, and is not invited again.
	declined bool
	leg      *leg
	// parting is a leg that has been closed, and is owed a BYE.
	parting *leg
	// interrupt gives up the step in progress.
	interrupt func()
	// unwatch ends its subscription to the participants.
	unwatch func()
}

func (m *member) nudge() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *member) status() mcptt.Status {
	switch {
	case m.leg != nil:
		return mcptt.Connected
	case m.alerted && m.confirmed:
		return mcptt.Alerting
	case m.declined:
		return mcptt.Disconnected
	}
	return mcptt.Pending
}

// step is one request to a member. After an error it is due again later.
type step func(context.Context) error

// attend makes a member's client match the group, until the member has gone.
func (s *Server) attend(g *group, m *member) {
	for s.ctx.Err() == nil {
		ctx, cancel := context.WithCancel(s.ctx)
		s.mu.Lock()
		next := s.nextStepLocked(g, m)
		gone := next == nil && !m.wanted
		if m.interrupt = cancel; gone {
			delete(g.members, m.user)
		}
		s.mu.Unlock()
		var retry <-chan time.Time
		if next != nil && next(ctx) != nil {
			retry = time.After(retryInterval)
		}
		if cancel(); gone {
			return
		}
		if next == nil || retry != nil {
			select {
			case <-m.wake:
			case <-retry:
			case <-s.ctx.Done():
			}
		}
	}
}

func (s *Server) nextStepLocked(g *group, m *member) step {
	// A user who is out of reach is not told twice of an end: its client drops what the server does not repeat.
	switch parting, info := m.parting, g.info(m.user); {
	case parting != nil:
		m.parting = nil
		return func(context.Context) error { s.bye(parting); return nil }
	case !m.wanted && m.told:
		m.told, m.alerted, info.Ext.Alert = false, false, new(false)
		return func(context.Context) error { _ = s.tell(m.user, mcptt.Body{Info: info}); return nil }
	case !m.wanted, g.isREC() && s.users[m.user] == nil:
	case g.isREC() && !m.alerted:
		m.told, info.Ext.Alert, info.Ext.Received = true, new(true), m.user == g.Initiator.User
		return func(ctx context.Context) error { return s.alert(ctx, g, m, info) }
	case g.Codec != nil && m.leg == nil && !m.declined && !g.calling[m.user]:
		return func(ctx context.Context) error { return s.invite(ctx, g, m, info) }
	}
	return nil
}

func isRefusal(err error) bool {
	refusal, refused := errors.AsType[*sipnet.Refusal](err)
	// A proxy gives these for a client that it cannot reach.
	return refused && refusal.Status != sip.StatusRequestTimeout && refusal.Status != sip.StatusServiceUnavailable
}

func (s *Server) alert(ctx context.Context, g *group, m *member, info *mcptt.Info) error {
	err := s.tell(m.user, mcptt.Body{Info: info})
	if err != nil && !isRefusal(err) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// After an interruption the answer may be that of a client that is gone.
	if ctx.Err() == nil {
		m.alerted, m.confirmed = true, err == nil
		s.changedLocked(g, nil)
	}
	return nil
}

// invite brings a member into the call. Only a REC tries again for one who is out of reach.
func (s *Server) invite(ctx context.Context, g *group, m *member, info *mcptt.Info) error {
	l, err := s.dial(ctx, g, m, info)
	s.mu.Lock()
	defer s.mu.Unlock()
	if l != nil {
		defer close(l.settled)
	}
	switch {
	case err == nil && ctx.Err() == nil && m.leg == nil:
		s.joinLocked(l)
		return nil
	case l != nil:
		if s.closeLocked(l); l.dialog.RemoteTag != "" {
			go s.bye(l)
		}
	}
	if ctx.Err() != nil || err == nil {
		return nil
	}
	if !errors.Is(err, errUnreachable) {
		s.Log.Warn("a participant did not join", "group", g.ID, "user", m.user, "error", err)
	}
	m.declined = !g.isREC() || isRefusal(err) || errors.Is(err, errOtherCodec)
	s.changedLocked(g, nil)
	return err
}

var errOtherCodec = errors.New("the SDP answer is missing or lacks the call's codec")

// dial returns the leg that it has opened, even with an error.
func (s *Server) dial(ctx context.Context, g *group, m *member, info *mcptt.Info) (*leg, error) {
	conn, contact := s.Registrar.Route(m.user)
	if conn == nil {
		return nil, errUnreachable
	}
	l, err := s.openLeg(g, m, conn)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	l.dialog = sipnet.NewDialog(string(g.ID), string(m.user), contact)
	s.legs[keyOf(l.dialog)] = l
	request := l.dialog.Next(sip.INVITE, append(serviceHeaders(), l.focus(), mcptt.NormalPriority(), sipnet.Header("Referred-By", "<"+string(info.CallingUser)+">"))...)
	s.mu.Unlock()
	info.SessionType, info.Ext.AfterAlert = mcptt.AdHoc, l.emergency
	ctx, cancel := context.WithTimeout(ctx, ringTime)
	defer cancel()
	response, err := conn.Expect(ctx, mcptt.With(request, mcptt.Body{Media: l.describe(true), Info: info}))
	if err != nil {
		return l, err
	}
	answer, err := mcptt.BodyOf(response)
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.dialog = sipnet.CallerDialog(request, response); err != nil || answer.Media == nil || !answer.Media.Has(l.codec) {
		return l, errOtherCodec
	}
	l.take(answer.Media)
	return l, nil
}
