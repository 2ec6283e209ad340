package workflows

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Client is how a gateway's process starts its workflows and talks to them.
type Client struct {
	temporal  client.Client
	settings  state.Settings
	taskQueue string
	// timers replace those of settings once a profile has been updated.
	timers atomic.Pointer[schemas.Timers]
	// categories has the application category of each static id, to index its sessions by.
	categories sync.Map
}

// NewClient makes the client of one gateway.
func NewClient(temporal client.Client, settings state.Settings, taskQueue string) *Client {
	return &Client{temporal: temporal, settings: settings, taskQueue: taskQueue}
}

func (c *Client) start(ctx context.Context, p procedure, id string, found index, input any) error {
	api := c.settings.API
	found.node = c.settings.Node
	_, err := c.temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: id, TaskQueue: c.taskQueue, StaticSummary: p.summary(api), WorkflowTaskTimeout: taskTimeout, EnableEagerStart: true,
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING, TypedSearchAttributes: found.attributes(),
	}, p.at(api).name, input)
	return err
}

// gone turns the errors for a workflow that does not run into state.SessionGone.
func gone(err error) error {
	const endedFirst = "AcceptedUpdateCompletedWorkflow"
	_, notFound := errors.AsType[*serviceerror.NotFound](err)
	if refusal, ok := errors.AsType[*temporal.ApplicationError](err); notFound || ok && refusal.Type() == endedFirst {
		return state.SessionGone.Refuse("the workflow has ended")
	}
	return err
}

// Unanswered reports whether a call failed because the engine was out of reach.
func Unanswered(err error) bool {
	_, late := errors.AsType[*serviceerror.DeadlineExceeded](err)
	_, away := errors.AsType[*serviceerror.Unavailable](err)
	return late || away || errors.Is(err, context.DeadlineExceeded)
}

func update[Out, In any](ctx context.Context, c *Client, id, name string, input In) (out Out, err error) {
	handle, err := c.temporal.UpdateWorkflow(ctx, client.UpdateWorkflowOptions{
		WorkflowID: id, UpdateName: name, Args: []any{input}, WaitForStage: client.WorkflowUpdateStageCompleted,
	})
	if err == nil {
		err = handle.Get(ctx, &out)
	}
	return out, gone(err)
}

func command[In any](ctx context.Context, c *Client, id, name string, input In) error {
	_, err := update[none](ctx, c, id, name, input)
	return err
}

// signal takes a workflow that has ended as told.
func signal[In any](ctx context.Context, c *Client, id, name string, input In) error {
	if err := gone(c.temporal.SignalWorkflow(ctx, id, "", name, input)); !state.SessionGone.Caused(err) {
		return err
	}
	return nil
}

func (c *Client) application(app fffis.StaticID) string { return applicationID(c.settings, app) }
func (c *Client) session(id fffis.SessionID) string     { return sessionID(c.settings, id) }
func (c *Client) name(p procedure) string               { return p.at(c.settings.API).name }

// EnsureGateway has the gateway's workflow restore its state, or starts it.
func (c *Client) EnsureGateway(ctx context.Context, apps []fffis.StaticID, transport state.Transport) error {
	err := command(ctx, c, c.settings.Node, recoveryUpdate, state.Recovery{Settings: c.settings})
	if state.SessionGone.Caused(err) {
		return c.start(ctx, gatewayLife, c.settings.Node, index{domain: transport.Serving}, state.Gateway{Settings: c.settings, Applications: apps, Transport: transport})
	}
	return err
}

// EnsureApplication does the same for an application.
func (c *Client) EnsureApplication(ctx context.Context, traits state.Traits) error {
	c.categories.Store(traits.ID, traits.Category)
	err := command(ctx, c, c.application(traits.ID), recoveryUpdate, state.Recovery{Settings: c.settings, Traits: traits})
	if state.SessionGone.Caused(err) {
		return c.start(ctx, applicationLife, c.application(traits.ID), index{app: traits.ID, category: traits.Category}, newApplication(c.settings, traits))
	}
	return err
}

func newApplication(settings state.Settings, traits state.Traits) state.Application {
	return state.Application{
		Settings: settings, Traits: traits, Wanted: traits.Startup && !traits.Tight,
		Context: state.Context{App: traits.ID, Binding: machines.Unregistered}, Client: state.Client{App: traits.ID},
	}
}

// RecoverSession has a session rebuild its tunnel and its dialog.
func (c *Client) RecoverSession(ctx context.Context, id fffis.SessionID) error {
	return command(ctx, c, c.session(id), recoveryUpdate, state.Recovery{Settings: c.settings})
}

// Abandon ends the workflows of an operation that cannot go on. Their procedures end with them.
func (c *Client) Abandon(ctx context.Context, apps []fffis.StaticID, sessions []fffis.SessionID, reason string) error {
	ids := []string{c.settings.Node, c.profileID(), c.certificateID()}
	for _, app := range apps {
		ids = append(ids, c.application(app))
	}
	for _, id := range sessions {
		ids = append(ids, c.session(id))
	}
	for _, id := range ids {
		if err := gone(c.temporal.TerminateWorkflow(ctx, id, "", reason)); err != nil && !state.SessionGone.Caused(err) {
			return err
		}
	}
	return nil
}

// CloseOperation runs Close of Operation and waits for it.
func (c *Client) CloseOperation(ctx context.Context) error {
	if err := signal(ctx, c, c.settings.Node, closeSignal, none{}); err != nil {
		return err
	}
	return c.temporal.GetWorkflow(ctx, c.settings.Node, "").Get(ctx, nil)
}

// Trigger is the Network Transition Trigger.
func (c *Client) Trigger(ctx context.Context, target fffis.PLMN) (state.TriggerResult, error) {
	return update[state.TriggerResult](ctx, c, c.settings.Node, triggerUpdate, target)
}

// RadioChanged has the gateway look at its radios.
func (c *Client) RadioChanged(ctx context.Context, radio schemas.RadioName) error {
	return signal(ctx, c, c.settings.Node, radioSignal, radio)
}

// MultipathGatewayLost has the gateway look for a domain's Multipath Gateway again.
func (c *Client) MultipathGatewayLost(ctx context.Context, domain fffis.PLMN) error {
	return signal(ctx, c, c.settings.Node, gatewayLostSignal, domain)
}

// Register creates an Application Context.
func (c *Client) Register(ctx context.Context, app fffis.StaticID, id fffis.DynamicID) error {
	return command(ctx, c, c.application(app), c.name(registration), id)
}

// Deregister ends an Application Context.
func (c *Client) Deregister(ctx context.Context, app fffis.StaticID, id fffis.DynamicID) error {
	return command(ctx, c, c.application(app), c.name(deregistration), id)
}

// OpenStream binds an application.
func (c *Client) OpenStream(ctx context.Context, app fffis.StaticID, id fffis.DynamicID) (state.StreamNumber, error) {
	return update[state.StreamNumber](ctx, c, c.application(app), c.name(streamOpening), id)
}

// StreamLost unbinds an application, unless it has opened a later stream.
func (c *Client) StreamLost(ctx context.Context, app fffis.StaticID, stream state.StreamNumber) error {
	return signal(ctx, c, c.application(app), streamLostSignal, stream)
}

// ChangeSubscriptions adds or removes subscriptions.
func (c *Client) ChangeSubscriptions(ctx context.Context, app fffis.StaticID, change state.SubscriptionChange) error {
	return command(ctx, c, c.application(app), subscription.onboard.name, change)
}

// Overflowed clears a context whose event queue is full.
func (c *Client) Overflowed(ctx context.Context, app fffis.StaticID, id fffis.DynamicID) error {
	return signal(ctx, c, c.application(app), overflowSignal, id)
}

// UserLost has an application check its MC users.
func (c *Client) UserLost(ctx context.Context, app fffis.StaticID) error {
	return signal(ctx, c, c.application(app), userLostSignal, none{})
}

// StartSession starts the workflow of an outgoing session or, with an offer, of an incoming one.
func (c *Client) StartSession(ctx context.Context, s state.Session) error {
	p := initiation
	if s.Offer != nil {
		p = invitation
	}
	found := viewOf(&s).index()
	category, _ := c.categories.Load(s.App)
	found.category, _ = category.(fffis.AppCategory)
	found.app = s.App
	return c.start(ctx, p, c.session(s.ID), found, state.SessionTask{Settings: c.currentSettings(), Session: s})
}

// Answer accepts or rejects an incoming session.
func (c *Client) Answer(ctx context.Context, id fffis.SessionID, answer fffis.IncomingSessionResponse) error {
	return command(ctx, c, c.session(id), c.name(response), answer)
}

// Release ends a session and waits for that.
func (c *Client) Release(ctx context.Context, id fffis.SessionID, release state.Release) error {
	return command(ctx, c, c.session(id), c.name(termination), release)
}

// Follow moves a session to a user.
func (c *Client) Follow(ctx context.Context, id fffis.SessionID, follow state.Follow) error {
	return command(ctx, c, c.session(id), followUpdate, follow)
}

// PeerMoved points a session's tunnel at new media.
func (c *Client) PeerMoved(ctx context.Context, id fffis.SessionID, dialog mcclient.Dialog) error {
	return command(ctx, c, c.session(id), movedUpdate, dialog)
}

// Replace moves a session to the dialog of an offer.
func (c *Client) Replace(ctx context.Context, id fffis.SessionID, offer mcclient.Offer) error {
	return command(ctx, c, c.session(id), replaceUpdate, offer)
}

// DialogEnded tells a session that the peer has ended a dialog or withdrawn an offer.
func (c *Client) DialogEnded(ctx context.Context, id fffis.SessionID, callID string) error {
	return signal(ctx, c, c.session(id), dialogEndedSignal, callID)
}
