package workflows

import (
	"slices"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// registrationTime covers a login and a dozen further round trips on a poor link.
	registrationTime   = 15 * time.Second
	deregistrationTime = 4 * time.Second
	// sessionsTime covers the slowest session of a release or a move.
	sessionsTime = 10 * time.Minute
)

// clientRun is what the procedures on an application's MC users share.
type clientRun struct{ state.ClientTask }

func (c *clientRun) registrationAttempts() attempts {
	return repeated(c.Settings.Timers.RegistrationRetry, c.Settings.Timers.RegistrationRepeats, registrationTime)
}

func (c *clientRun) migrationAttempts() attempts {
	return repeated(c.Settings.Timers.MigrationRetry, c.Settings.Timers.MigrationRepeats, registrationTime)
}

// domain is the Service Domain that should serve the application where the train is now (FIS 3.4.1).
func (c *clientRun) domain() (fffis.PLMN, bool) {
	serving := c.Transport.Serving
	switch {
	case serving == "" || serving == schemas.GSMR:
		return "", false
	case c.Traits.Type == schemas.TypeIV:
		return c.Settings.Home, true
	}
	return serving, c.Traits.Type != schemas.TypeII || slices.Contains(c.Traits.ApplicableDomains, serving)
}

// routeOf keeps a former user on its own radio while that has coverage. With multipath any datapath will do.
func (c *clientRun) routeOf(user *state.User) (state.Route, bool) {
	link, up := c.Transport.ServingLink()
	if user == c.Client.Former {
		link, up = c.Transport.LinkInto(user.PLMN)
	}
	if !up {
		link = state.Link{}
	}
	route := state.Route{Radio: link.Radio, Path: link.Local, HomePath: link.ToHome()}
	if user.PLMN == c.Settings.Home {
		route.Path = route.HomePath
	}
	home, _ := c.Transport.Association(c.Settings.Home)
	if path, carried := home.Path(schemas.Signalling); carried {
		route.HomePath = path
	}
	if m, multipath := c.Transport.Association(user.PLMN); multipath {
		route = route.Through(m.Association)
		up = route.Path.Up() && c.Transport.HasDatapath()
	}
	return route, up
}

func (c *clientRun) newUser(slot state.Slot, plmn fffis.PLMN) *state.User {
	return &state.User{App: c.Traits.ID, Slot: slot, PLMN: plmn, State: machines.UserIdle}
}

func (c *clientRun) sessionsOf(user *state.User) state.Selection {
	return state.Selection{App: c.Traits.ID, User: user.Key()}
}

func (c *clientRun) publish(ctx workflow.Context, summary string) {
	do(ctx, summary, acts.PublishService, state.ServiceUpdate{Client: c.Client.Clone()})
}

func (c *clientRun) announce(ctx workflow.Context, summary string, available, transition bool) {
	c.Client.Available = available
	do(ctx, summary, acts.PublishService, state.ServiceUpdate{
		Client: c.Client.Clone(), Event: &fffis.ServiceAvailability{Available: available, Transition: transition},
	})
}

// register brings a user into service over its route. If the procedure is cancelled, the user stays as it is, to be taken up again.
func (c *clientRun) register(ctx workflow.Context, summary string, limits attempts, user *state.User) error {
	advance(machines.MCUser, &user.State, machines.RegisterUser)
	// An incoming session may arrive before the activity has returned.
	user.Route, _ = c.routeOf(user)
	c.publish(ctx, pick(c.Settings.API, "7.2.1", "6.2.1")+": give the MC client its address")
	err := call(ctx, summary+" ("+string(user.PLMN)+")", limits, acts.RegisterUser, *user)
	switch {
	case err == nil:
		advance(machines.MCUser, &user.State, machines.AuthoriseUser)
	case ctx.Err() == nil:
		advance(machines.MCUser, &user.State, machines.LoseUser)
		do(ctx, "All attempts have failed", acts.DropUser, *user)
	}
	if user == c.Client.Current {
		c.Client.Problem = state.Describe(err)
	}
	return err
}

func (c *clientRun) release(ctx workflow.Context, summary string, selection state.Selection, notify bool) {
	logFailure(ctx, summary, call(ctx, summary, throughCrashes(sessionsTime), acts.ReleaseSessions, state.Releases{Selection: selection, Release: state.Release{Notify: notify}}))
}

func (c *clientRun) move(ctx workflow.Context, summary string, selection state.Selection, follow state.Follow) {
	logFailure(ctx, summary, call(ctx, summary, throughCrashes(sessionsTime), acts.MoveSessions, state.Moves{Selection: selection, Follow: follow}))
}

// handOver moves the sessions that were opened during the transition to the current user (FIS 4.1.6.3.8 step 7).
func (c *clientRun) handOver(ctx workflow.Context, wait bool) {
	if c.Client.Former != nil && c.Client.Current.InService() {
		early := c.sessionsOf(c.Client.Former)
		early.During = c.Client.Crossing
		c.move(ctx, "FIS 4.1.6.3.8 step 7: move the early sessions to the target domain", early, state.Follow{User: *c.Client.Current, Wait: wait})
	}
}

// dismiss releases what a user still carries, deregisters it, and empties its place. It runs to its end even if cancelled.
func (c *clientRun) dismiss(ctx workflow.Context, summary string, place **state.User) {
	user := *place
	if user == nil {
		return
	}
	ctx = uncancellable(ctx)
	advance(machines.MCUser, &user.State, machines.DeregisterUser)
	c.publish(ctx, "Take the MC user out of service")
	c.release(ctx, communicationEnd.at(c.Settings.API).clause+": release what the MC user still carries", c.sessionsOf(user), true)
	logFailure(ctx, summary, call(ctx, summary+" ("+string(user.PLMN)+")", throughCrashes(deregistrationTime), acts.DeregisterUser, *user))
	*place = nil
	c.publish(ctx, "The MC user is deregistered")
}

func (c *clientRun) dismissAll(ctx workflow.Context, summary string) {
	c.dismiss(ctx, summary, &c.Client.Former)
	c.dismiss(ctx, summary, &c.Client.Current)
}
