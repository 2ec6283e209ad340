package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
)

// makeClientReady is TS 103 765-3 7.2.2 and TS 103 765-4 6.2.2. It also brings users back after a
// loss or a restart, and onto a new path.
func makeClientReady(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	if plmn, served := c.domain(); served && c.lacksCurrent() {
		c.dismiss(ctx, "Deregister the MC user of a domain that no longer serves", &c.Client.Current)
		c.Client.Current = c.newUser(state.PrimarySlot, plmn)
	}
	inParallel(ctx, c.dueUsers(), func(ctx workflow.Context, user *state.User) { c.makeReady(ctx, user, false) })
	return c.Client, nil
}

func (c *clientRun) needsReadiness() bool {
	if plmn, _ := c.domain(); c.lacksCurrent() {
		if _, routed := c.routeOf(c.newUser(state.PrimarySlot, plmn)); routed {
			return true
		}
	}
	return len(c.dueUsers()) > 0
}

func (c *clientRun) lacksCurrent() bool {
	plmn, served := c.domain()
	return served && (c.Client.Current == nil || c.Client.Current.PLMN != plmn)
}

// dueUsers have a route, and are not registered over it.
func (c *clientRun) dueUsers() (due []*state.User) {
	for _, user := range c.Client.Users() {
		if route, routed := c.routeOf(user); routed && (user.State != machines.UserReady || !route.Equal(user.Route)) {
			due = append(due, user)
		}
	}
	return due
}

// makeReady notifies only a change: a user that was in service all along moves unnoticed.
func (c *clientRun) makeReady(ctx workflow.Context, user *state.User, waitForSessions bool) {
	t, current, wasInService := readiness.at(c.Settings.API), user == c.Client.Current, user.InService()
	err := c.register(ctx, t.clause+" steps 1 and 2: MC User registration", c.registrationAttempts(), user)
	switch {
	case err != nil && ctx.Err() != nil:
		return
	case current && err == nil && !wasInService:
		c.announce(ctx, t.step("3", "notify the FRMCS Service Domain"), true, false)
	case current && err != nil && c.Client.Available:
		c.announce(ctx, "Notify the loss of the FRMCS Service Domain", false, false)
	default:
		c.publish(ctx, "Show the MC users")
	}
	if err != nil {
		return
	}
	if !waitForSessions {
		// The user counts as ready from here on, so nothing would ask its sessions again.
		ctx = uncancellable(ctx)
	}
	c.move(ctx, "Put the MC user's sessions on its new connection", c.sessionsOf(user), state.Follow{User: *user, Wait: waitForSessions})
	if current {
		c.handOver(ctx, false)
	}
}
