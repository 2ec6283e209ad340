package workflows

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	identityType = "Gateway identity"
	longestTerm  = 50 * 365 * 24 * time.Hour
)

// IdentityID names the workflow, and the task queue, by which the nodes of one name in a cluster agree on who acts.
func IdentityID(node string) string { return node + ".identity" }

// RegisterIdentity adds that workflow.
func RegisterIdentity(r Registry) {
	r.RegisterWorkflowWithOptions(keepIdentity, workflow.RegisterOptions{Name: identityType})
}

// StartIdentity starts it unless it runs.
func StartIdentity(ctx context.Context, temporalClient client.Client, node string, lease time.Duration) error {
	_, err := temporalClient.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: IdentityID(node), TaskQueue: IdentityID(node), StaticSummary: "Which host is " + node, TypedSearchAttributes: index{node: node}.attributes(),
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING,
	}, identityType, lease)
	return err
}

// keepIdentity has a history of five events, however often the identity changes hands.
func keepIdentity(ctx workflow.Context, lease time.Duration) error {
	workflow.SetCurrentDetails(ctx, fmt.Sprintf("The worker of the pending activity holds the identity. Another takes it after %s without a heartbeat.", lease))
	ctx = workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
		StartToCloseTimeout: longestTerm, HeartbeatTimeout: lease, DisableEagerExecution: true,
		RetryPolicy: &temporal.RetryPolicy{InitialInterval: 50 * time.Millisecond, BackoffCoefficient: 1},
	})
	return workflow.ExecuteActivity(ctx, "Hold the identity").Get(ctx, nil)
}

// RunningSessions asks the cluster for a gateway's sessions. The list lags, usually by less than a second.
func (c *Client) RunningSessions(ctx context.Context) (ids []fffis.SessionID, _ error) {
	prefix := c.session("")
	request := &workflowservice.ListWorkflowExecutionsRequest{
		Query: fmt.Sprintf("%s = '%s' AND ExecutionStatus = 'Running'", nodeKey.GetName(), c.settings.Node), PageSize: 1000,
	}
	for {
		page, err := c.temporal.ListWorkflow(ctx, request)
		if err != nil {
			return nil, fmt.Errorf("list the gateway's sessions: %w", err)
		}
		for _, found := range page.Executions {
			if id, isSession := strings.CutPrefix(found.Execution.WorkflowId, prefix); isSession && uuid.Validate(id) == nil {
				ids = append(ids, fffis.SessionID(id))
			}
		}
		if request.NextPageToken = page.NextPageToken; len(page.NextPageToken) == 0 {
			return ids, nil
		}
	}
}
