package activities

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/temporal"
)

// A heartbeat is a write to the database, and also how an activity learns that it was cancelled.
// So they are frequent while few activities run, and rarer under load.
const leastInterval, intervalPerActivity, mostInterval = 350 * time.Millisecond, 50 * time.Millisecond, 1500 * time.Millisecond

// Interceptor makes every activity that waits on the network heartbeat, so that a crash is noticed
// soon. It also holds those back after a restart until every workflow has put its state back.
func Interceptor(recovered <-chan struct{}) interceptor.WorkerInterceptor {
	return &workerInterceptor{recovered: recovered}
}

type workerInterceptor struct {
	interceptor.WorkerInterceptorBase
	recovered <-chan struct{}
	running   atomic.Int64
}

func (w *workerInterceptor) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &activityInterceptor{interceptor.ActivityInboundInterceptorBase{Next: next}, w}
}

type activityInterceptor struct {
	interceptor.ActivityInboundInterceptorBase
	worker *workerInterceptor
}

func (a *activityInterceptor) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (any, error) {
	if activity.GetInfo(ctx).IsLocalActivity {
		return a.Next.ExecuteActivity(ctx, in)
	}
	a.worker.running.Add(1)
	defer a.worker.running.Add(-1)
	beating, stop := context.WithCancel(ctx)
	defer stop()
	go a.worker.beat(beating)
	// An application that is releasing its sessions recovers only afterwards, so these two cannot wait for that.
	if name := activity.GetInfo(ctx).ActivityType.Name; name != "ReleaseSessions" && name != "HangUp" {
		select {
		case <-a.worker.recovered:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	result, err := a.Next.ExecuteActivity(ctx, in)
	if err != nil && ctx.Err() == context.Canceled {
		// Temporal takes only this very error as the confirmation of a cancellation.
		return nil, context.Canceled
	}
	return result, err
}

// beat calls the engine itself: the SDK's own heartbeat cancels an activity whenever the engine is slow for a second.
func (w *workerInterceptor) beat(ctx context.Context) {
	for {
		select {
		case <-time.After(min(mostInterval, leastInterval+time.Duration(w.running.Load())*intervalPerActivity)):
		case <-ctx.Done():
			return
		}
		err := activity.GetClient(ctx).RecordActivityHeartbeat(ctx, activity.GetInfo(ctx).TaskToken)
		if _, gone := errors.AsType[*serviceerror.NotFound](err); gone || temporal.IsCanceledError(err) {
			// The SDK must see that for itself, and then ends the activity's context.
			activity.RecordHeartbeat(ctx)
		}
	}
}
