package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// tearClientDown is TS 103 765-3 7.2.4 and TS 103 765-4 6.2.3.
func tearClientDown(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c, t := &clientRun{task}, teardown.at(task.Settings.API)
	c.release(ctx, t.clause+" steps 1 and 2: notify and release each session", state.Selection{App: c.Traits.ID}, true)
	c.dismissAll(ctx, t.step("3", "MC User deregistration"))
	c.announce(ctx, t.step("4", "notify that there is no FRMCS Service Domain"), false, false)
	do(ctx, t.step("5", "notify the deregistration"), acts.Notify, state.Notification{
		App: c.Traits.ID, Event: fffis.Event{UpcomingDeregistration: &fffis.UpcomingDeregistration{}},
	})
	return c.Client, nil
}

// clearContext is TS 103 765-3 7.2.5 and TS 103 765-4 6.2.4. The caller has done step 2 first, so that no session can be added.
func clearContext(ctx workflow.Context, task state.ClientTask) (none, error) {
	c := &clientRun{task}
	c.release(ctx, clearance.at(task.Settings.API).step("1", "release each session"), c.departedSessions(), false)
	return none{}, nil
}

// deregisterApplication is TS 103 765-3 7.3.1.2 and TS 103 765-4 6.3.1.2.
func deregisterApplication(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c, t := &clientRun{task}, deregistration.at(task.Settings.API)
	c.release(ctx, t.step("1", "release each session"), c.departedSessions(), false)
	c.Client.Available, c.Client.Problem = false, ""
	c.dismissAll(ctx, t.step("2", "MC User deregistration"))
	return c.Client, nil
}

func (c *clientRun) departedSessions() state.Selection {
	return state.Selection{App: c.Traits.ID, DynamicID: c.Departed}
}

// retireUser is TS 103 765-3 7.3.2.2 step 4.
func retireUser(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	c.dismiss(ctx, retirement.onboard.step("4a", "deregister the former MC ID"), &c.Client.Former)
	return c.Client, nil
}
