package activities

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// sessionsAtOnce bounds how many sessions one procedure releases or moves side by side.
	sessionsAtOnce = 32
	// startWait is the pause before asking again for a session that is listed but whose workflow is yet to start.
	startWait = 50 * time.Millisecond
)

// PublishSession makes the directory, the MC client and the user plane match a session.
// Only an established session has a tunnel.
func (g *Gateway) PublishSession(_ context.Context, s state.Session) error {
	g.d.Gate.Leave(s.ID)
	switch s.State {
	case machines.Established:
		if err := g.d.Plane.Apply(tunnel.ID(s.ID), s.Connection.Tunnel); err != nil {
			return state.Impossible.Refuse(err.Error())
		}
	case machines.Releasing, machines.Closed:
		g.d.Plane.Remove(tunnel.ID(s.ID))
	}
	if s.Connection != nil {
		g.d.MC.Keep(s.ID, s.Connection.Dialog)
	}
	return g.d.Directory.SetSession(s)
}

// HangUp is MCData IPcon session release (TS 103 765-2 6.2.2.5).
func (g *Gateway) HangUp(ctx context.Context, h state.HangUp) error {
	if err := g.d.Directory.AwaitSessions(ctx); err != nil {
		return err
	}
	g.d.MC.HangUp(ctx, h.Session, h.Keep)
	return nil
}

// ForgetSession removes the last traces of a session, and reports whether its application has a former user to retire.
func (g *Gateway) ForgetSession(_ context.Context, s state.Session) (bool, error) {
	g.d.Gate.Leave(s.ID)
	g.d.MC.Forget(s.ID, "")
	g.d.Plane.Remove(tunnel.ID(s.ID))
	g.d.Directory.RemoveSession(s.ID)
	return g.d.Directory.Application(s.App).Client.Former != nil, nil
}

// CountSessions counts the selected sessions.
func (g *Gateway) CountSessions(_ context.Context, selection state.Selection) (int, error) {
	return len(g.d.Directory.Select(selection)), nil
}

// ReleaseSessions ends the selected sessions and waits for them.
func (g *Gateway) ReleaseSessions(ctx context.Context, r state.Releases) error {
	if err := g.d.Directory.AwaitSessions(ctx); err != nil {
		return err
	}
	return g.eachSession(ctx, r.Selection, func(id fffis.SessionID) error { return g.d.Workflows.Release(ctx, id, r.Release) })
}

// MoveSessions has the selected sessions follow a user.
func (g *Gateway) MoveSessions(ctx context.Context, m state.Moves) error {
	return g.eachSession(ctx, m.Selection, func(id fffis.SessionID) error { return g.d.Workflows.Follow(ctx, id, m.Follow) })
}

func (g *Gateway) eachSession(ctx context.Context, selection state.Selection, ask func(fffis.SessionID) error) error {
	var group errgroup.Group
	group.SetLimit(sessionsAtOnce)
	for _, s := range g.d.Directory.Select(selection) {
		group.Go(func() error {
			for {
				if err := ask(s.ID); !state.SessionGone.Caused(err) {
					return err
				}
				if _, listed := g.d.Directory.Session(s.ID); !listed {
					return nil
				}
				select {
				case <-time.After(startWait):
				case <-ctx.Done():
					return ctx.Err()
				}
			}
		})
	}
	return group.Wait()
}
