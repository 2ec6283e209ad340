package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
)

const (
	notifyTarget  = "notify the target FRMCS Service Domain"
	notifyFailure = "notify that the target FRMCS Service Domain is not available"
)

// makeClientReadyAfterGSMR is TS 103 765-3 7.1.4.2 and 7.1.4.3.
func makeClientReadyAfterGSMR(ctx workflow.Context, task state.ClientTask) (state.Client, error) {
	c := &clientRun{task}
	if _, applicable := c.domain(); applicable {
		c.makeReadyForTransition(ctx)
	}
	return c.Client, nil
}

// makeReadyForTransition is the first half of TS 103 765-3 7.2.3.
func (c *clientRun) makeReadyForTransition(ctx workflow.Context) {
	t := transitionReadiness.onboard
	c.migrate(ctx, c.registrationAttempts(), t.step("1", "MC User registration"), "TS 103 765-2 6.3: leave the former domain",
		t.step("2", notifyTarget), t.step("3", notifyFailure))
}

// makeSecondaryReady is the second half of 7.2.3. The former user keeps its sessions until the application closes them.
func (c *clientRun) makeSecondaryReady(ctx workflow.Context) {
	t := transitionReadiness.onboard
	err := c.arrive(ctx, t.clause+" steps 1 and 2: MC User registration of the second MC ID", c.registrationAttempts(), c.Client.Current.Slot.Other())
	c.conclude(ctx, err, t.step("3", notifyTarget), t.step("4", notifyFailure))
	c.handOver(ctx, true)
}

// migrate takes the one MC ID to the target domain, and leaves the former domain whether or not that works.
func (c *clientRun) migrate(ctx workflow.Context, limits attempts, arriving, leaving, succeeded, failed string) {
	slot := state.PrimarySlot
	if c.Client.Current != nil {
		slot = c.Client.Current.Slot
	}
	err := c.arrive(ctx, arriving, limits, slot)
	if ctx.Err() != nil {
		return
	}
	if c.Client.Former != nil && err == nil {
		c.publish(ctx, "New sessions use the target domain")
		c.handOver(ctx, true)
	}
	c.dismiss(ctx, leaving, &c.Client.Former)
	c.conclude(ctx, err, succeeded, failed)
}

// arrive registers a user in the target domain. The one before it serves new sessions meanwhile.
func (c *clientRun) arrive(ctx workflow.Context, summary string, limits attempts, slot state.Slot) error {
	c.Client.Former, c.Client.Crossing = c.Client.Current, c.Order.Crossing
	c.Client.Current = c.newUser(slot, c.Transport.Serving)
	return c.register(ctx, summary, limits, c.Client.Current)
}

func (c *clientRun) conclude(ctx workflow.Context, err error, succeeded, failed string) {
	switch {
	case ctx.Err() != nil:
	case err == nil:
		c.announce(ctx, succeeded, true, true)
	default:
		c.announce(ctx, failed, false, true)
	}
}
