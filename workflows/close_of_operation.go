package workflows

import (
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
)

// closeOperation is TS 103 765-3 7.1.2 and TS 103 765-4 6.3.1.3.
func closeOperation(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, closeOfOperation.at(task.Settings.API)

	replies := g.ask(ctx, state.Order{Kind: state.WarnOfClosing})
	if slices.ContainsFunc(replies, func(r state.Reply) bool { return r.Bound }) {
		awaitFor(ctx, t.step("1b", "T_DEREGISTRATION_TIMER"), g.Settings.Timers.Deregistration.Duration, never)
	}

	do(ctx, t.step("2", "release, tear down and clear each application"), acts.PublishTransport, g.Transport.Clone())
	g.ask(ctx, state.Order{Kind: state.CloseDown})

	// Step 3.
	g.cleanUpBut(ctx)

	var modules []*state.Radio
	for i, radio := range g.Transport.Radios {
		if radio.Modem {
			modules = append(modules, &g.Transport.Radios[i])
		}
	}
	inParallel(ctx, modules, func(ctx workflow.Context, radio *state.Radio) {
		g.detach(ctx, t.step("4", "deregister the radio module"), radio)
	})
	return g.result(nil)
}
