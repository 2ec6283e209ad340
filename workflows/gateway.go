package workflows

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	maxPendingTriggers = 8
	outcomesKept       = 16
)

// gateway lives from Start of Operation to Close of Operation, and runs one procedure at a time on the radios.
type gateway struct {
	state.Gateway
	closing, restarted bool
	changedRadios      []schemas.RadioName
	lostGateways       []fffis.PLMN
	rosters            []*state.Roster
	// committed is what a running procedure has made of the radios so far.
	committed  *state.Transport
	publishing workflow.Mutex
}

func runGateway(ctx workflow.Context, start state.Gateway) (none, error) {
	g := &gateway{Gateway: start, publishing: workflow.NewMutex(ctx)}
	onSignal(ctx, closeSignal, func(none) { g.closing = true })
	onSignal(ctx, radioSignal, func(name schemas.RadioName) { g.changedRadios = append(g.changedRadios, name) })
	onSignal(ctx, transportSignal, func(transport state.Transport) { g.committed = &transport })
	onSignal(ctx, gatewayLostSignal, func(domain fffis.PLMN) { g.noteLostGateway(ctx, domain) })
	onUpdate(ctx, triggerUpdate, g.trigger)
	onUpdate(ctx, recoveryUpdate, g.recover)
	onUpdate(ctx, rosterUpdate, g.takeRoster)
	show(ctx, g.view)

	if !g.Started {
		g.acquire(ctx, startOfOperation, g.isClosing)
		g.Started = true
	}
	for !g.closing {
		switch chore, due := g.nextChore(); {
		case g.needsInspection():
			g.inspectRadios(ctx)
		case len(g.Transitions.Pending) > 0:
			g.transition(ctx)
		case len(g.rosters) > 0:
			g.changeRoster(ctx)
		case dueToContinue(ctx) && len(g.lostGateways) == 0:
			return continueAsNew(ctx, g.Gateway)
		case chore == nil:
			await(ctx, func() bool { return g.hasNews() || dueToContinue(ctx) })
		case due.After(workflow.Now(ctx)):
			holdOff(ctx, g.Settings, due, g.hasNews)
		default:
			chore(ctx)
		}
	}
	g.run(ctx, closeOfOperation, never, g.task())
	await(ctx, func() bool { return quiet(ctx) })
	return none{}, nil
}

func (g *gateway) isClosing() bool       { return g.closing }
func (g *gateway) isCalledAway() bool    { return g.closing || len(g.Transitions.Pending) > 0 }
func (g *gateway) needsInspection() bool { return len(g.changedRadios) > 0 || g.restarted }

func (g *gateway) hasNews() bool {
	return g.isCalledAway() || g.needsInspection() || len(g.lostGateways) > 0 || len(g.rosters) > 0
}

// nextChore is the mending that is due first, if anything is amiss.
func (g *gateway) nextChore() (chore func(workflow.Context), due *time.Time) {
	consider := func(needed bool, at *time.Time, work func(workflow.Context)) {
		if needed && (chore == nil || at.Before(*due)) {
			chore, due = work, at
		}
	}
	consider(g.lacksTransport(), &g.HoldOffUntil, func(ctx workflow.Context) { g.acquire(ctx, reacquisition, g.isCalledAway) })
	consider(g.lacksGateway(), &g.RediscoverAt, g.rediscover)
	// addDatapaths gives way to a lost gateway without waiting, so choosing it then would spin the loop.
	consider(g.lacksDatapaths() && len(g.lostGateways) == 0, &g.UpkeepAt, g.addDatapaths)
	return chore, due
}

func (g *gateway) afterHoldOff(ctx workflow.Context) time.Time {
	return workflow.Now(ctx).Add(g.Settings.Timers.HoldOff.Duration)
}

func (g *gateway) lacksTransport() bool {
	link, up := g.Transport.ServingLink()
	return g.Transport.Serving != schemas.GSMR && (!up || link.PLMN != g.Settings.Home && !link.HomeRouted.Up())
}

// run returns what the procedure could not do, if anything.
func (g *gateway) run(ctx workflow.Context, p procedure, interrupt func() bool, task state.GatewayTask) string {
	api := g.Settings.API
	result, err := child[state.GatewayTask, state.GatewayResult](ctx, p.at(api), p.summary(api), interrupt, task)
	if g.committed = nil; err != nil {
		return state.Describe(err)
	}
	if g.Transport = result.Transport; g.restarted {
		// Recovery may have shown the radios as they were during the procedure.
		do(ctx, "Recovery: show the radios", acts.PublishTransport, g.Transport.Clone())
	}
	return result.Error
}

func (g *gateway) task() state.GatewayTask {
	return state.GatewayTask{Settings: g.Settings, Applications: g.Applications, Transport: g.Transport.Clone()}
}

func (g *gateway) acquire(ctx workflow.Context, p procedure, interrupt func() bool) {
	g.run(ctx, p, interrupt, g.task())
	if g.entered(ctx); !interrupt() {
		g.HoldOffUntil = g.afterHoldOff(ctx)
	}
}

// entered follows a procedure that has looked for the Multipath Gateways itself, if it got a link.
func (g *gateway) entered(ctx workflow.Context) {
	if _, up := g.Transport.ServingLink(); up && len(g.lostGateways) == 0 {
		g.RediscoverAt = g.afterHoldOff(ctx)
	}
	g.UpkeepAt = workflow.Now(ctx)
}

func (g *gateway) recover(ctx workflow.Context, recovery state.Recovery) (none, error) {
	g.Settings = recovery.Settings
	do(ctx, "Recovery: show the radios", acts.PublishTransport, cmp.Or(g.committed, &g.Transport).Clone())
	g.publishTransitions(ctx, "Recovery: show the triggers")
	g.restarted = true
	return none{}, nil
}

// trigger queues a Network Transition Trigger, unless the train is or will be in that domain anyway.
func (g *gateway) trigger(ctx workflow.Context, target fffis.PLMN) (state.TriggerResult, error) {
	pending := g.Transitions.Pending
	switch {
	case g.closing:
		return state.TriggerResult{}, state.Closing.Refuse(gatewayClosing)
	case len(pending) == 0 && target == g.Transport.Serving:
		return state.TriggerResult{}, nil
	case len(pending) > 0 && target == pending[len(pending)-1].Target:
		return state.TriggerResult{Crossing: pending[len(pending)-1].Crossing}, nil
	case len(pending) >= maxPendingTriggers:
		return state.TriggerResult{}, state.LimitReached.Refuse(fmt.Sprintf("%d transitions are waiting already", maxPendingTriggers))
	}
	g.Transitions.Accepted++
	trigger := state.Trigger{Crossing: g.Transitions.Accepted, Target: target}
	g.Transitions.Pending = append(slices.Clip(pending), trigger)
	g.publishTransitions(ctx, "7.1.3.1: queue the trigger for "+string(target))
	return state.TriggerResult{Crossing: trigger.Crossing}, nil
}

func (g *gateway) transition(ctx workflow.Context) {
	outcome := state.TransitionOutcome{Trigger: g.Transitions.Pending[0]}
	task := g.task()
	task.Trigger = outcome.Trigger
	switch g.Transport.Serving {
	case outcome.Target:
		// The transition before this one failed, so the train is there already.
	case schemas.GSMR:
		outcome.Error = g.run(ctx, fromGSMR, g.isClosing, task)
	default:
		outcome.Error = g.run(ctx, interDomain, g.isClosing, task)
	}
	g.entered(ctx)
	finished := append(slices.Clip(g.Transitions.Finished), outcome)
	g.Transitions.Pending, g.Transitions.Finished = g.Transitions.Pending[1:], finished[max(0, len(finished)-outcomesKept):]
	g.publishTransitions(ctx, "Show the outcome of the transition")
}

func (g *gateway) publishTransitions(ctx workflow.Context, summary string) {
	defer locked(ctx, g.publishing)()
	do(ctx, summary, acts.PublishTransitions, g.Transitions)
}
