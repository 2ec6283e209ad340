package activities

import (
	"context"
	"log/slog"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/interceptor"

	"github.com/frmcs/frmcs/internal/state"
)

// StepLog logs the end of each activity at the debug level, before its workflow has recorded it.
func StepLog(log *slog.Logger) interceptor.WorkerInterceptor { return &stepLog{log: log} }

type stepLog struct {
	interceptor.WorkerInterceptorBase
	log *slog.Logger
}

func (s *stepLog) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &loggedStep{interceptor.ActivityInboundInterceptorBase{Next: next}, s.log}
}

type loggedStep struct {
	interceptor.ActivityInboundInterceptorBase
	log *slog.Logger
}

func (s *loggedStep) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (any, error) {
	result, err := s.Next.ExecuteActivity(ctx, in)
	if s.log.Enabled(ctx, slog.LevelDebug) {
		info := activity.GetInfo(ctx)
		s.log.DebugContext(ctx, "step done", "procedure", info.WorkflowType.Name, "workflow", info.WorkflowExecution.ID, "step", info.ActivityType.Name, "error", state.Describe(err))
	}
	return result, err
}
