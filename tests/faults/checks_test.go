package faults

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/tests/rig"
)

// settle waits until a check finds nothing wrong, and fails with its last finding.
func settle(t *testing.T, check func(context.Context) error) {
	t.Helper()
	for ctx := rig.Within(t); ; {
		err := check(t.Context())
		if err == nil {
			return
		}
		if !pause(ctx, 4*retryInterval) {
			require.NoError(t, err)
		}
	}
}

func (r *run) ofAll(check func(*player, context.Context) error) func(context.Context) error {
	return func(ctx context.Context) (err error) {
		for _, p := range r.players {
			err = errors.Join(err, check(p, ctx))
		}
		return err
	}
}

func (r *run) check(t *testing.T) {
	rig.Eventually(t, "each transition has ended", func() bool {
		return !slices.ContainsFunc(r.Status(t, rig.Train).Transitions, func(crossing operator.Transition) bool { return !crossing.Over() })
	})
	settle(t, r.ofAll((*player).isSound))
	// Service is back if each caller on board can open one more session.
	for _, p := range r.players {
		if p.app.Place.Gateway == rig.Train {
			settle(t, p.opensAnother())
		}
	}
	settle(t, r.ofAll(func(p *player, ctx context.Context) error {
		for _, id := range p.find(func(e entry) bool { return isOpen(e) && e.answered }) {
			p.hangUp(ctx, id)
		}
		if open := p.find(isOpen); len(open) > 0 {
			return fmt.Errorf("%s was not told of the end of %v", p.app.Place.StaticID, open)
		}
		return p.disagreement(ctx)
	}))
	for _, p := range r.players {
		require.Empty(t, p.breaches(), p.app.Place.StaticID)
	}
	r.RequireNoSessions(t)
	for node := range r.Gateways {
		settle(t, func(context.Context) error { return r.leftovers(t, node) })
	}
}

func (p *player) isSound(ctx context.Context) error {
	if err := p.disagreement(ctx); err != nil {
		return err
	}
	return p.silence(ctx)
}

func (p *player) opensAnother() func(context.Context) error {
	successes := func() int { return len(p.find(func(e entry) bool { return e.answered && e.opened })) }
	before := successes()
	return func(ctx context.Context) error {
		if successes() > before {
			return nil
		}
		if len(p.find(isUnanswered)) == 0 {
			p.request(ctx)
		}
		return fmt.Errorf("%s can open no session", p.app.Place.StaticID)
	}
}
