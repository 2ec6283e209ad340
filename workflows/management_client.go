package workflows

import (
	"context"
	"time"

	"github.com/google/uuid"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// deliveryTime ends a delivery that an abandoned operation has left.
const deliveryTime = 24 * time.Hour

// Outcome waits for the end of a profile's update or delivery.
type Outcome func(context.Context) (operator.ProfileOutcome, error)

func (c *Client) profileID() string              { return c.settings.Node + ".profile" }
func (c *Client) certificateID() string          { return c.settings.Node + ".certificate" }
func (c *Client) deliveryID(id uuid.UUID) string { return c.settings.Node + ".delivery." + id.String() }

// SetTimers is for the workflows that start from now on.
func (c *Client) SetTimers(timers schemas.Timers) { c.timers.Store(&timers) }

func (c *Client) currentSettings() state.Settings {
	settings := c.settings
	if timers := c.timers.Load(); timers != nil {
		settings.Timers = *timers
	}
	return settings
}

func beginAlone[In any](ctx context.Context, c *Client, p procedure, id string, limit time.Duration, input In) (Outcome, error) {
	run, err := c.temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: id, TaskQueue: c.taskQueue, StaticSummary: p.summary(c.settings.API), WorkflowTaskTimeout: taskTimeout, WorkflowExecutionTimeout: limit,
		WorkflowExecutionErrorWhenAlreadyStarted: true, TypedSearchAttributes: index{node: c.settings.Node}.attributes(),
	}, c.name(p), input)
	if temporal.IsWorkflowExecutionAlreadyStartedError(err) {
		return nil, state.LimitReached.Refuse("another profile update is in progress")
	}
	return func(ctx context.Context) (outcome operator.ProfileOutcome, err error) {
		err = run.Get(ctx, &outcome)
		return outcome, err
	}, err
}

// UpdateProfile begins an update, or gives state.LimitReached while another runs.
func (c *Client) UpdateProfile(ctx context.Context, u state.ProfileUpdate) (Outcome, error) {
	u.Settings = c.currentSettings()
	return beginAlone(ctx, c, profileUpdate, c.profileID(), 0, u)
}

// DeliverProfile begins a profile's way to a train.
func (c *Client) DeliverProfile(ctx context.Context, d state.ProfileDelivery) (Outcome, error) {
	d.Settings = c.currentSettings()
	return beginAlone(ctx, c, profileDelivery, c.deliveryID(d.ID), deliveryTime, d)
}

// ProfileAcknowledged tells a delivery that the train has its announcement.
func (c *Client) ProfileAcknowledged(ctx context.Context, id uuid.UUID) error {
	return signal(ctx, c, c.deliveryID(id), receiptSignal, none{})
}

// ProfileReported ends a delivery.
func (c *Client) ProfileReported(ctx context.Context, id uuid.UUID, outcome operator.ProfileOutcome) error {
	return signal(ctx, c, c.deliveryID(id), outcomeSignal, outcome)
}

// SetRoster returns when the gateway's workflow has its applications, and those that leave have ended.
func (c *Client) SetRoster(ctx context.Context, apps, leaving []fffis.StaticID) error {
	if err := command(ctx, c, c.settings.Node, rosterUpdate, state.Roster{Settings: c.currentSettings(), Applications: apps, Leaving: leaving}); err != nil {
		return err
	}
	for _, app := range leaving {
		if err := c.temporal.GetWorkflow(ctx, c.application(app), "").Get(ctx, nil); err != nil {
			return err
		}
	}
	return nil
}

// Configure gives an application's workflow its settings, or starts it. Its streams are then numbered on from those of the
// workflow before, whose loss may still be reported.
func (c *Client) Configure(ctx context.Context, traits state.Traits, lastStream state.StreamNumber) error {
	c.categories.Store(traits.ID, traits.Category)
	err := command(ctx, c, c.application(traits.ID), configureUpdate, state.Recovery{Settings: c.currentSettings(), Traits: traits})
	if !state.SessionGone.Caused(err) {
		return err
	}
	app := newApplication(c.currentSettings(), traits)
	app.Context.Stream = lastStream
	return c.start(ctx, applicationLife, c.application(traits.ID), index{app: traits.ID, category: traits.Category}, app)
}

// KeepCertificate has the certificate looked at now, and renewed from now on.
func (c *Client) KeepCertificate(ctx context.Context) error {
	if err := signal(ctx, c, c.certificateID(), inspectSignal, none{}); err != nil {
		return err
	}
	return c.start(ctx, certificateLife, c.certificateID(), index{}, c.settings)
}
