// Package activities wraps a gateway's drivers for its workflows. Every activity can be repeated without harm.
//
// The exported names serve the workers of this module. They take internal types and are not for other programs.
package activities

import (
	"context"
	"log/slog"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/interceptor"

	"github.com/frmcs/frmcs/internal/drivers"
)

// heartbeatInterval is also how soon an activity learns that it was cancelled.
const heartbeatInterval = 200 * time.Millisecond

// Gateway holds the activities of one gateway.
type Gateway struct {
	d   *drivers.Set
	log *slog.Logger
}

// New binds the activities to drivers.
func New(set *drivers.Set, log *slog.Logger) *Gateway { return &Gateway{d: set, log: log} }

// Interceptor makes every activity that waits on the network heartbeat, so that a crash is noticed
// soon. It also holds those back after a restart until the gateway knows all its sessions again.
func Interceptor(recovered <-chan struct{}) interceptor.WorkerInterceptor {
	return &workerInterceptor{recovered: recovered}
}

type workerInterceptor struct {
	interceptor.WorkerInterceptorBase
	recovered <-chan struct{}
}

func (w *workerInterceptor) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &activityInterceptor{interceptor.ActivityInboundInterceptorBase{Next: next}, w.recovered}
}

type activityInterceptor struct {
	interceptor.ActivityInboundInterceptorBase
	recovered <-chan struct{}
}

func (a *activityInterceptor) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (any, error) {
	if activity.GetInfo(ctx).IsLocalActivity {
		return a.Next.ExecuteActivity(ctx, in)
	}
	finished := make(chan struct{})
	defer close(finished)
	go func() {
		for {
			select {
			case <-time.After(heartbeatInterval):
				activity.RecordHeartbeat(ctx)
			case <-finished:
				return
			}
		}
	}()
	select {
	case <-a.recovered:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	result, err := a.Next.ExecuteActivity(ctx, in)
	if err != nil && ctx.Err() == context.Canceled {
		// Temporal takes only this very error as the confirmation of a cancellation.
		return nil, context.Canceled
	}
	return result, err
}

// withMargin ends shortly before the activity's deadline, so that the cause is reported and not a bare time-out.
func withMargin(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithDeadline(ctx, activity.GetInfo(ctx).Deadline.Add(-500*time.Millisecond))
}
