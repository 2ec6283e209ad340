package activities

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"go.temporal.io/sdk/activity"

	"github.com/frmcs/frmcs/internal/mailbox"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// keyOf is the same when a crash makes a step run again. A session has each of its events once, whatever the step.
func keyOf(ctx context.Context, event fffis.Event) mailbox.Key {
	switch {
	case event.FinalAnswer != nil:
		return mailbox.Key("answer " + event.FinalAnswer.SessionID())
	case event.IncomingSession != nil:
		return offerKey(event.IncomingSession.SessionID)
	case event.SessionClosure != nil:
		return mailbox.Key("closure " + event.SessionClosure.SessionID)
	}
	info := activity.GetInfo(ctx)
	content, _ := json.Marshal(event)
	return mailbox.Key(fmt.Sprintf("%s %s %.4x", info.WorkflowExecution.RunID, info.ActivityID, sha256.Sum256(content)))
}

func offerKey(id fffis.SessionID) mailbox.Key { return mailbox.Key("offer " + id) }

// unlessFull has a context cleared when its queue is full: the application then learns from a 401 that it missed events.
func (g *Gateway) unlessFull(ctx context.Context, app fffis.StaticID, err error) error {
	if !errors.Is(err, mailbox.ErrFull) {
		return err
	}
	g.log.Error("the Application Context is cleared", "application", app, "error", err)
	return g.d.Workflows.Overflowed(ctx, app, g.d.Directory.Application(app).Context.DynamicID)
}

// Notify queues an event (TS 103 765-3 7.3.3.5).
func (g *Gateway) Notify(ctx context.Context, n state.Notification) error {
	return g.unlessFull(ctx, n.App, g.d.Directory.Notify(n, keyOf(ctx, n.Event)))
}

// PublishService shows an application's MC users to its sessions, and may notify it.
func (g *Gateway) PublishService(ctx context.Context, update state.ServiceUpdate) error {
	return g.unlessFull(ctx, update.Client.App, g.d.Directory.SetService(update, keyOf(ctx, fffis.Event{ServiceDomain: update.Event})))
}

// PublishContext shows an Application Context to the API and the location service.
func (g *Gateway) PublishContext(_ context.Context, c state.Context) error {
	g.d.Directory.SetContext(c)
	g.d.Location.SetSubscriptions(c.App, c.Subscriptions)
	return nil
}

// BindContext publishes a context whose stream has opened, and notifies the application if it has service.
func (g *Gateway) BindContext(ctx context.Context, c state.Context) error {
	return g.unlessFull(ctx, c.App, g.d.Directory.Bind(c, keyOf(ctx, fffis.Event{}), g.d.MC.Ready))
}
