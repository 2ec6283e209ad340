// Package identity lets the nodes that share a name agree, through their Temporal cluster, on the one that acts under it.
//
// A workflow keeps one activity open for as long as the name is in use. Temporal gives each attempt at an activity to one
// worker, and begins the next only when the heartbeats of this one have stopped for the lease. So an attempt is a term of office.
package identity

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/taskqueue/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/worker"

	"github.com/frmcs/frmcs/workflows"
)

const (
	claimFormat = 1
	callTime    = 5 * time.Second
	lookEvery   = 250 * time.Millisecond
	// deference lets a holder that lost its term to an outage of the cluster be the first to get the next.
	deference = 2 * time.Second
)

// Contender is one process that may hold the identity.
type Contender struct {
	// Host is for people. Place is the same only for processes that cannot run at once.
	Host  string `json:"host"`
	Place string `json:"place"`
}

// claim is what each heartbeat carries, and so what the next holder inherits.
type claim struct {
	Format int `json:"format"`
	Contender
	Token     []byte          `json:"token"`
	Released  bool            `json:"released,omitempty"`
	Operation json.RawMessage `json:"operation,omitempty"`
}

// Seat is one contender's view of an identity.
type Seat struct {
	Client          client.Client
	Namespace, Node string
	Self            Contender
	// Lease applies if this contender is the one to start the workflow.
	Lease time.Duration

	worker      worker.Worker
	vacantSince time.Time
}

// HeldError says who has the identity, or is about to.
type HeldError struct{ By Contender }

func (e *HeldError) Error() string { return "the identity is held by " + e.By.Host }

// ErrNotYet means that the identity is on its way to being free.
var ErrNotYet = errors.New("the identity is changing hands")

// Close stops the seat's worker.
func (s *Seat) Close() {
	if s.worker != nil {
		s.worker.Stop()
	}
}

// Try takes the identity if it is free, or if it is still this place's from before a crash.
func (s *Seat) Try(ctx context.Context) (*Term, error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	vacantSince := s.vacantSince
	s.vacantSince = time.Time{}
	id := workflows.IdentityID(s.Node)
	found, err := s.Client.DescribeWorkflowExecution(ctx, id, "")
	_, missing := errors.AsType[*serviceerror.NotFound](err)
	if err == nil || missing {
		err = s.startWorker(id)
	}
	switch {
	case err != nil:
		return nil, err
	case found.GetWorkflowExecutionInfo().GetStatus() != enums.WORKFLOW_EXECUTION_STATUS_RUNNING:
		return nil, cause(workflows.StartIdentity(ctx, s.Client, s.Node, s.Lease))
	case len(found.PendingActivities) == 0:
		return nil, ErrNotYet
	}
	seat := found.PendingActivities[0]
	last, err := decode(seat.HeartbeatDetails)
	own := last.Place == s.Self.Place
	switch {
	case err != nil:
		return nil, err
	case seat.State == enums.PENDING_ACTIVITY_STATE_STARTED && own:
		return s.begin(ctx, last, last.Token, seat.GetActivityOptions().GetHeartbeatTimeout().AsDuration())
	case seat.State == enums.PENDING_ACTIVITY_STATE_STARTED && last.Format != 0:
		return nil, &HeldError{last.Contender}
	case seat.State != enums.PENDING_ACTIVITY_STATE_SCHEDULED:
		return nil, ErrNotYet
	case !own && !last.Released && last.Format != 0 && (vacantSince.IsZero() || time.Since(vacantSince) < deference):
		if s.vacantSince = vacantSince; vacantSince.IsZero() {
			s.vacantSince = time.Now()
		}
		return nil, ErrNotYet
	}
	return s.poll(ctx, id)
}

func cause(err error) error {
	if err == nil {
		return ErrNotYet
	}
	return err
}

// Pause is the time between two tries.
func Pause(ctx context.Context) error {
	select {
	case <-time.After(lookEvery):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// startWorker runs the workflow, but not its activity: the seat polls for that when it wants it.
func (s *Seat) startWorker(queue string) error {
	if s.worker != nil {
		return nil
	}
	w := worker.New(s.Client, queue, worker.Options{LocalActivityWorkerOnly: true, StickyScheduleToStartTimeout: time.Second})
	workflows.RegisterIdentity(w)
	if err := w.Start(); err != nil {
		return err
	}
	s.worker = w
	return nil
}

func (s *Seat) poll(ctx context.Context, queue string) (*Term, error) {
	task, err := s.Client.WorkflowService().PollActivityTaskQueue(ctx, &workflowservice.PollActivityTaskQueueRequest{
		Namespace: s.Namespace, TaskQueue: &taskqueue.TaskQueue{Name: queue, Kind: enums.TASK_QUEUE_KIND_NORMAL}, Identity: s.Self.Host,
	})
	if len(task.GetTaskToken()) == 0 {
		if ctx.Err() != nil {
			return nil, ErrNotYet
		}
		return nil, cause(err)
	}
	last, err := decode(task.HeartbeatDetails)
	if err != nil {
		return nil, err
	}
	return s.begin(context.WithoutCancel(ctx), last, task.TaskToken, task.HeartbeatTimeout.AsDuration())
}

func decode(details *common.Payloads) (last claim, err error) {
	if len(details.GetPayloads()) == 0 {
		return last, nil
	}
	if err = converter.GetDefaultDataConverter().FromPayloads(details, &last); err == nil && last.Format != claimFormat {
		err = fmt.Errorf("the identity's record has format %d, and this release reads format %d", last.Format, claimFormat)
	}
	return last, err
}
