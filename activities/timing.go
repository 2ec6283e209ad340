package activities

import (
	"context"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/interceptor"
)

// StepTimer reports how long each attempt at an activity took.
func StepTimer(report func(step string, took time.Duration, err error)) interceptor.WorkerInterceptor {
	return &stepTimer{report: report}
}

type stepTimer struct {
	interceptor.WorkerInterceptorBase
	report func(string, time.Duration, error)
}

func (s *stepTimer) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &timedStep{interceptor.ActivityInboundInterceptorBase{Next: next}, s}
}

type timedStep struct {
	interceptor.ActivityInboundInterceptorBase
	timer *stepTimer
}

func (s *timedStep) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (any, error) {
	began := time.Now()
	result, err := s.Next.ExecuteActivity(ctx, in)
	s.timer.report(activity.GetInfo(ctx).ActivityType.Name, time.Since(began), err)
	return result, err
}
