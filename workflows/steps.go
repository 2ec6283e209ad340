package workflows

import (
	"context"
	"fmt"
	"strings"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/activities"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// taskTimeout and heartbeatTimeout are how long work that a crash cut off waits to be taken up again.
	taskTimeout      = 5 * time.Second
	heartbeatTimeout = 5 * time.Second
	// A long-lived workflow continues as new once its history has this many events.
	longHistory = 2000
)

// acts only names the activities; the worker has the real receiver.
var acts *activities.Gateway

// none is the result of a workflow or an update that has none.
type none struct{}

// local runs a short step that does not wait on the network. Cancellation does not skip it, and a
// failure such as a full disk is retried until it passes.
func local(ctx workflow.Context, summary string) workflow.Context {
	showStep(ctx, summary)
	ctx, _ = workflow.NewDisconnectedContext(ctx)
	return workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{
		Summary: summary, StartToCloseTimeout: 10 * time.Second, ScheduleToCloseTimeout: 365 * 24 * time.Hour,
		RetryPolicy: &temporal.RetryPolicy{InitialInterval: 100 * time.Millisecond, MaximumInterval: 30 * time.Second},
	})
}

// do is a local step whose outcome changes nothing that follows.
func do[In any](ctx workflow.Context, summary string, step func(context.Context, In) error, in In) {
	logFailure(ctx, summary, try(ctx, summary, step, in))
}

func try[In any](ctx workflow.Context, summary string, step func(context.Context, In) error, in In) error {
	ctx = local(ctx, summary)
	return workflow.ExecuteLocalActivity(ctx, step, in).Get(ctx, nil)
}

func get[In, Out any](ctx workflow.Context, summary string, step func(context.Context, In) (Out, error), in In) (out Out, err error) {
	ctx = local(ctx, summary)
	err = workflow.ExecuteLocalActivity(ctx, step, in).Get(ctx, &out)
	return out, err
}

func logFailure(ctx workflow.Context, summary string, err error) {
	if err != nil && !temporal.IsCanceledError(err) {
		workflow.GetLogger(ctx).Warn("a step failed", "step", summary, "error", err)
	}
}

// attempts are the limits of a step that waits on the network: T_RETRY, N_RETRY and the time for one attempt.
type attempts struct {
	interval time.Duration
	repeats  int32
	each     time.Duration
}

func repeated(interval schemas.Duration, repeats int32, each time.Duration) attempts {
	return attempts{interval.Duration, repeats, each}
}

// throughCrashes repeats a step only for the sake of one that a crash cut off.
func throughCrashes(each time.Duration) attempts { return attempts{100 * time.Millisecond, 3, each} }

// remote waits for a cancelled activity to end, so that the next step never runs beside it.
func remote(ctx workflow.Context, summary string, a attempts) workflow.Context {
	showStep(ctx, summary)
	return workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
		Summary: summary, StartToCloseTimeout: a.each, HeartbeatTimeout: heartbeatTimeout, WaitForCancellation: true,
		RetryPolicy: &temporal.RetryPolicy{InitialInterval: a.interval, MaximumInterval: a.interval, BackoffCoefficient: 1, MaximumAttempts: a.repeats + 1},
	})
}

func call[In any](ctx workflow.Context, summary string, a attempts, step func(context.Context, In) error, in In) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return workflow.ExecuteActivity(remote(ctx, summary, a), step, in).Get(ctx, nil)
}

func fetch[In, Out any](ctx workflow.Context, summary string, a attempts, step func(context.Context, In) (Out, error), in In) (out Out, err error) {
	if err := ctx.Err(); err != nil {
		return out, err
	}
	err = workflow.ExecuteActivity(remote(ctx, summary, a), step, in).Get(ctx, &out)
	return out, err
}

func uncancellable(ctx workflow.Context) workflow.Context {
	ctx, _ = workflow.NewDisconnectedContext(ctx)
	return ctx
}

// await waits for a condition. Nothing cancels the long-lived workflows, so there is no error to handle.
func await(ctx workflow.Context, condition func() bool) {
	_ = workflow.Await(uncancellable(ctx), condition)
}

// awaitFor also ends when a named timer does, and reports whether the condition held.
func awaitFor(ctx workflow.Context, summary string, limit time.Duration, condition func() bool) bool {
	if condition() || limit <= 0 {
		return condition()
	}
	showStep(ctx, summary)
	timerCtx, stop := workflow.WithCancel(uncancellable(ctx))
	defer stop()
	timer := workflow.NewTimerWithOptions(timerCtx, limit, workflow.TimerOptions{Summary: summary})
	await(ctx, func() bool { return timer.IsReady() || condition() })
	return condition()
}

// holdOff waits for a date that was set T_HOLD_OFF ahead, unless a condition holds first. After a step back of the clock,
// workflow.Now stands still and a new run begins before the date, so the timer decides and the date follows it.
func holdOff(ctx workflow.Context, settings state.Settings, date *time.Time, condition func() bool) {
	if !awaitFor(ctx, "T_HOLD_OFF", min(date.Sub(workflow.Now(ctx)), settings.Timers.HoldOff.Duration), condition) && date.After(workflow.Now(ctx)) {
		*date = workflow.Now(ctx)
	}
}

// until gives a context that is cancelled once a condition holds. Calling done ends the watch.
func until(ctx workflow.Context, condition func() bool) (_ workflow.Context, done func()) {
	ctx, cancel := workflow.WithCancel(ctx)
	finished := false
	workflow.Go(ctx, func(ctx workflow.Context) {
		await(ctx, func() bool { return finished || condition() })
		if !finished {
			cancel()
		}
	})
	return ctx, func() { finished = true }
}

// child runs a procedure as a workflow of its own. If interrupt comes to hold it is cancelled, and still returns its result.
func child[In, Out any](ctx workflow.Context, t title, summary string, interrupt func() bool, in In) (out Out, err error) {
	info := workflow.GetInfo(ctx)
	run := info.WorkflowExecution.RunID
	childCtx, done := until(ctx, interrupt)
	defer done()
	childCtx = workflow.WithChildOptions(childCtx, workflow.ChildWorkflowOptions{
		WorkflowID:    fmt.Sprintf("%s.%s.%s-%d", info.WorkflowExecution.ID, t.clause, run[strings.LastIndexByte(run, '-')+1:], info.GetCurrentHistoryLength()),
		StaticSummary: summary, WorkflowTaskTimeout: taskTimeout, WaitForCancellation: true, TypedSearchAttributes: inherited(ctx),
	})
	err = workflow.ExecuteChildWorkflow(childCtx, t.name, in).Get(uncancellable(ctx), &out)
	logFailure(ctx, t.name, err)
	return out, err
}

func never() bool { return false }

// onSignal leaves each signal in its channel until it is handled, so that quiet sees all that are not. handle must not block.
func onSignal[T any](ctx workflow.Context, name string, handle func(T)) {
	channel := workflow.GetSignalChannel(ctx, name)
	workflow.Go(ctx, func(ctx workflow.Context) {
		for {
			await(ctx, func() bool { return channel.Len() > 0 })
			var value T
			if channel.ReceiveAsync(&value) {
				handle(value)
			}
		}
	})
}

// onUpdate registers a handler. Registration fails only for a wrong signature, which the types rule out.
func onUpdate[In, Out any](ctx workflow.Context, name string, handle func(workflow.Context, In) (Out, error)) {
	_ = workflow.SetUpdateHandler(ctx, name, handle)
}

// quiet reports whether a workflow can end or continue as new without dropping a request.
func quiet(ctx workflow.Context) bool {
	return workflow.AllHandlersFinished(ctx) && len(workflow.GetUnhandledSignalNames(ctx)) == 0
}

func dueToContinue(ctx workflow.Context) bool {
	info := workflow.GetInfo(ctx)
	return (info.GetCurrentHistoryLength() > longHistory || info.GetContinueAsNewSuggested()) && quiet(ctx)
}

func continueAsNew[In any](ctx workflow.Context, in In) (none, error) {
	return none{}, workflow.NewContinueAsNewError(ctx, workflow.GetInfo(ctx).WorkflowType.Name, in)
}

// locked holds a mutex until the function that it returns is called.
func locked(ctx workflow.Context, mutex workflow.Mutex) (unlock func()) {
	_ = mutex.Lock(uncancellable(ctx))
	return mutex.Unlock
}

// advance steps a machine. An event that its table forbids is a fault in this package, and fails the workflow task.
func advance[State, Event ~string](table machines.Table[State, Event], current *State, event Event) {
	next, err := table.Step(*current, event)
	if err != nil {
		panic(err)
	}
	*current = next
}

// inParallel runs work for each item side by side, and waits for all.
func inParallel[T any](ctx workflow.Context, items []T, work func(workflow.Context, T)) {
	running := len(items)
	for _, item := range items {
		workflow.Go(ctx, func(ctx workflow.Context) {
			work(ctx, item)
			running--
		})
	}
	await(ctx, func() bool { return running == 0 })
}
