package workflows

import (
	"context"

	"go.temporal.io/sdk/client"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// RECClient is how a Service Domain starts the workflows of its RECs and talks to them.
// An update of one that has ended fails with state.SessionGone.
type RECClient struct{ client *Client }

// NewRECClient makes the client of one domain, whose name is also that of its task queue.
func NewRECClient(temporal client.Client, node string) RECClient {
	return RECClient{&Client{temporal: temporal, taskQueue: node}}
}

func (c RECClient) id(group schemas.SIPURI) string {
	return c.client.taskQueue + ".rec." + mcdata.UserPart(group)
}

// Start returns once the REC is on disk.
func (c RECClient) Start(ctx context.Context, rec state.REC) error {
	_, err := c.client.temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: c.id(rec.ID), TaskQueue: c.client.taskQueue, StaticSummary: "FIS-7970 4.3.6", WorkflowTaskTimeout: taskTimeout, EnableEagerStart: true,
	}, recWorkflow, rec)
	return err
}

// Change adds and removes participants.
func (c RECClient) Change(ctx context.Context, group schemas.SIPURI, change state.MembershipChange) error {
	return signal(ctx, c.client, c.id(group), membershipSignal, change)
}

// AddVoice starts the voice call, unless it has started.
func (c RECClient) AddVoice(ctx context.Context, group schemas.SIPURI, codec mcptt.Codec) error {
	return command(ctx, c.client, c.id(group), voiceUpdate, codec)
}

// End ends the voice call and the alert.
func (c RECClient) End(ctx context.Context, group, by schemas.SIPURI) error {
	return command(ctx, c.client, c.id(group), endUpdate, by)
}

// Recover has a REC put its state back into the server.
func (c RECClient) Recover(ctx context.Context, group schemas.SIPURI) error {
	return command(ctx, c.client, c.id(group), recoveryUpdate, none{})
}
