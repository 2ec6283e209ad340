package workflows

import (
	"slices"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
)

const (
	rosterUpdate    = "Take a new profile's applications"
	configureUpdate = "Take a new profile's settings"
	// withdrawalTime bounds the wait for an application whose workflow was ending already, and so never replies.
	withdrawalTime = time.Minute
)

var withdrawal = both("Withdrawal of applications from the profile", "7.2.4", "6.2.3")

// takeRoster waits its turn, so that no transition ever waits for an application that has gone.
func (g *gateway) takeRoster(ctx workflow.Context, roster state.Roster) (none, error) {
	g.rosters = append(g.rosters, &roster)
	await(ctx, func() bool { return g.closing || !slices.Contains(g.rosters, &roster) })
	if g.closing {
		return none{}, state.Closing.Refuse(gatewayClosing)
	}
	return none{}, nil
}

func (g *gateway) changeRoster(ctx workflow.Context) {
	roster := g.rosters[0]
	if task := g.task(); len(roster.Leaving) > 0 {
		task.Applications = roster.Leaving
		timing, stop := workflow.WithCancel(ctx)
		g.run(ctx, withdrawal, workflow.NewTimer(timing, withdrawalTime).IsReady, task)
		stop()
	}
	g.Settings, g.Applications = roster.Settings, roster.Applications
	// A new application learns of the radios. The others ignore what they know.
	(&gatewayRun{g.task()}).send(ctx, state.Order{Kind: state.FollowTransport, Transport: g.Transport})
	g.rosters = g.rosters[1:]
}

// withdrawApplications tears each down as Close of Operation would.
func withdrawApplications(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g := &gatewayRun{task}
	g.ask(ctx, state.Order{Kind: state.CloseDown})
	return g.result(nil)
}

func (a *application) configure(ctx workflow.Context, next state.Recovery) (none, error) {
	nowCallable := next.Traits.Incoming && !a.Traits.Incoming && a.Context.Binding == machines.LocallyBound
	if a.Settings, a.Traits = next.Settings, next.Traits; nowCallable {
		a.wantService(ctx)
	}
	return none{}, nil
}
