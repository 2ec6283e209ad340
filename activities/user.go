package activities

import (
	"context"

	"go.temporal.io/sdk/activity"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// registration is step 1 of MC Client readiness. The credentials stay references until they are used.
func (g *Gateway) registration(user state.User) mcclient.Registration {
	profile, hosted := g.d.Profile(), g.d.Hosted(user.App)
	r := mcclient.Registration{
		Key: user.Key(), User: *hosted.MCUser, Path: user.Route.Path, HomePath: user.Route.HomePath, Expires: profile.Timers.RegisterExpires.Duration,
	}
	if app, _ := profile.Application(user.App); user.Slot == state.SecondarySlot {
		r.User = *app.SecondaryMCUser
	}
	r.Home, _ = profile.Domain(profile.HomeDomain)
	r.Domain, _ = profile.Domain(user.PLMN)
	r.Aliases = []schemas.SIPURI{mcdata.Alias(hosted.RemoteID, r.Domain.Realm)}
	for _, realm := range hosted.AliasRealms {
		if realm != r.Domain.Realm {
			r.Aliases = append(r.Aliases, mcdata.Alias(hosted.RemoteID, realm))
		}
	}
	return r
}

// RegisterUser is one attempt at MC User registration or migration (TS 103 765-2 6.1, 6.4.1).
func (g *Gateway) RegisterUser(ctx context.Context, user state.User) error {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	if err := g.d.MC.Register(ctx, g.registration(user)); err != nil {
		g.log.Warn("MC User registration failed", "application", user.App, "plmn", user.PLMN, "attempt", activity.GetInfo(ctx).Attempt, "error", err)
		return err
	}
	g.log.Info("MC User registered", "application", user.App, "plmn", user.PLMN, "slot", user.Slot)
	return nil
}

// DeregisterUser is TS 103 765-2 6.3. A domain that is out of reach lets the registration expire.
func (g *Gateway) DeregisterUser(ctx context.Context, user state.User) error {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	if err := g.d.MC.Deregister(ctx, g.registration(user)); err != nil {
		g.log.Warn("the domain was not told of a deregistration", "application", user.App, "plmn", user.PLMN, "error", err)
	}
	return nil
}

// IsRegistered asks the MC client whether a user still has its registration.
func (g *Gateway) IsRegistered(_ context.Context, user state.User) (bool, error) {
	return g.d.MC.Ready(user.Key()), nil
}

// DropUser closes the connection of a user whose path is gone.
func (g *Gateway) DropUser(_ context.Context, user state.User) error {
	g.d.MC.Drop(user.Key())
	return nil
}

// RetireUser withdraws a former user if its last session has ended, and reports whether it has.
func (g *Gateway) RetireUser(_ context.Context, user state.User) (bool, error) {
	return g.d.Directory.RetireIfIdle(user), nil
}
