package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

const beforeLast = "7.1.3.1 step 1: deregister the MC user of the domain before last"

// transitionInteroperable is TS 103 765-3 7.1.3.2, for Types I and III.
func transitionInteroperable(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	c.dismiss(ctx, beforeLast, &c.Client.Former)
	open, count := c.openSessions(ctx)
	switch {
	case count == 0:
		t := title{clause: "7.1.3.2.1"}
		c.migrate(ctx, c.migrationAttempts(), t.step("1", c.arrival()), t.step("2", "leave the former domain"), t.step("3", notifyTarget), t.step("4", notifyFailure))
	case c.Traits.DualMCID:
		c.makeSecondaryReady(ctx)
	default:
		t := title{clause: "7.1.3.2.2"}
		c.release(ctx, t.step("1a", "release the open sessions"), open, true)
		c.migrate(ctx, c.migrationAttempts(), t.step("1b", c.arrival()), t.step("1c", "leave the former domain"), t.step("1d", notifyTarget), t.step("1e", notifyFailure))
	}
	return c.Client, nil
}

// transitionRegional is TS 103 765-3 7.1.3.3, for Type II.
func transitionRegional(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	if _, applicable := c.domain(); applicable {
		if open, count := c.openSessions(ctx); count > 0 {
			c.release(ctx, "7.1.3.3.1: release the sessions of the former domain", open, true)
		}
		c.makeReadyForTransition(ctx)
		return c.Client, nil
	}
	t := title{clause: "7.1.3.3.2"}
	c.dismissAll(ctx, t.clause+" steps 1 and 2: release the sessions and deregister the MC user")
	c.Client.Problem = "the train is outside the application's domain of applicability"
	c.announce(ctx, t.step("3", "notify that there is no FRMCS Service Domain"), false, true)
	return c.Client, nil
}

// transitionHomeRouted is TS 103 765-3 7.1.3.4 and 7.1.4.4, for Type IV. The gateway has established the
// home-routed path of step 1; step 2 is the readiness of the same user over it.
func transitionHomeRouted(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	if c.Client.Current == nil {
		c.Client.Current = c.newUser(state.PrimarySlot, c.Settings.Home)
	}
	c.publish(ctx, transitionTypeIV.onboard.step("2", "recover the sessions over the home-routed path"))
	if len(c.dueUsers()) > 0 {
		c.makeReady(ctx, c.Client.Current, true)
	}
	return c.Client, nil
}

// openSessions leaves out those that were asked for since the trigger, which move instead.
func (c *clientRun) openSessions(ctx workflow.Context) (state.Selection, int) {
	if c.Client.Current == nil {
		return state.Selection{}, 0
	}
	open := c.sessionsOf(c.Client.Current)
	open.NotDuring = c.Order.Crossing
	count, _ := fetch(ctx, "7.1.3.1 step 4: has the application an open session?", throughCrashes(sessionsTime), acts.CountSessions, open)
	return open, count
}

func (c *clientRun) arrival() string {
	if c.Transport.Serving == c.Settings.Home {
		return "MC User registration"
	}
	return "MC Service User migration"
}

// vacateRadio is TS 103 765-3 7.1.3.1 step 1 for one application.
func vacateRadio(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	for _, user := range usersOn(c.ClientTask) {
		if user == c.Client.Former {
			c.dismiss(ctx, beforeLast, &c.Client.Former)
			continue
		}
		c.dismiss(ctx, "7.1.3.1 step 1: deregister the MC user of the only radio", &c.Client.Current)
		c.announce(ctx, "7.2.4 step 4: notify that there is no FRMCS Service Domain", false, true)
	}
	return c.Client, nil
}

// usersOn lists the users that the order's radio carries. A Type IV user stays, to be recovered on the new path.
func usersOn(task state.ClientTask) (users []*state.User) {
	for _, user := range task.Client.Users() {
		carried := user == task.Client.Former || user.State != machines.UserLost
		// A user on multipath has no radio of its own, and goes only with the last datapath.
		onRadio := user.Route.Radio == task.Order.Radio || user.Route.Radio == "" && !task.Transport.HasDatapath()
		if onRadio && carried && task.Traits.Type != schemas.TypeIV {
			users = append(users, user)
		}
	}
	return users
}
