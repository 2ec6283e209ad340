package workflows

import (
	"fmt"
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/bearer"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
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
	closing, radiosChanged, restarted bool
	publishing                        workflow.Mutex
}

func runGateway(ctx workflow.Context, start state.Gateway) (none, error) {
	g := &gateway{Gateway: start, publishing: workflow.NewMutex(ctx)}
	onSignal(ctx, closeSignal, func(none) { g.closing = true })
	onSignal(ctx, radioSignal, func(none) { g.radiosChanged = true })
	onUpdate(ctx, triggerUpdate, g.trigger)
	onUpdate(ctx, recoveryUpdate, g.recover)

	if !g.Started {
		g.acquire(ctx, startOfOperation, g.isClosing)
		g.Started = true
	}
	for !g.closing {
		switch holdOff := g.HoldOffUntil.Sub(workflow.Now(ctx)); {
		case g.radiosChanged:
			g.inspectRadios(ctx)
		case len(g.Transitions.Pending) > 0:
			g.transition(ctx)
		case g.lacksTransport() && holdOff <= 0:
			g.acquire(ctx, reacquisition, g.isCalledAway)
		case dueToContinue(ctx):
			return continueAsNew(ctx, g.Gateway)
		case g.lacksTransport():
			awaitFor(ctx, "T_HOLD_OFF", holdOff, g.hasNews)
		default:
			await(ctx, func() bool { return g.hasNews() || dueToContinue(ctx) })
		}
	}
	g.run(ctx, closeOfOperation, never, state.Trigger{})
	await(ctx, func() bool { return quiet(ctx) })
	return none{}, nil
}

func (g *gateway) isClosing() bool    { return g.closing }
func (g *gateway) isCalledAway() bool { return g.closing || len(g.Transitions.Pending) > 0 }
func (g *gateway) hasNews() bool      { return g.isCalledAway() || g.radiosChanged }

func (g *gateway) lacksTransport() bool {
	link, up := g.Transport.ServingLink()
	return g.Transport.Serving != schemas.GSMR && (!up || link.PLMN != g.Settings.Home && !link.HomeRouted.Up())
}

// run returns what the procedure could not do, if anything.
func (g *gateway) run(ctx workflow.Context, p procedure, interrupt func() bool, trigger state.Trigger) string {
	api := g.Settings.API
	result, err := child[state.GatewayTask, state.GatewayResult](ctx, p.at(api), p.summary(api), interrupt, g.task(trigger))
	if err != nil {
		return state.Describe(err)
	}
	if g.Transport = result.Transport; g.restarted {
		// Recovery has shown the radios as they were before the procedure.
		do(ctx, "Recovery: show the radios", acts.PublishTransport, g.Transport.Clone())
	}
	return result.Error
}

func (g *gateway) task(trigger state.Trigger) state.GatewayTask {
	return state.GatewayTask{Settings: g.Settings, Applications: g.Applications, Transport: g.Transport.Clone(), Trigger: trigger}
}

func (g *gateway) acquire(ctx workflow.Context, p procedure, interrupt func() bool) {
	g.run(ctx, p, interrupt, state.Trigger{})
	if !interrupt() {
		g.HoldOffUntil = workflow.Now(ctx).Add(g.Settings.Timers.HoldOff.Duration)
	}
}

func (g *gateway) recover(ctx workflow.Context, recovery state.Recovery) (none, error) {
	g.Settings = recovery.Settings
	do(ctx, "Recovery: show the radios", acts.PublishTransport, g.Transport.Clone())
	g.publishTransitions(ctx, "Recovery: show the triggers")
	g.radiosChanged, g.restarted = true, true
	return none{}, nil
}

// inspectRadios compares each radio with what the workflow believes. The signal says only that something changed, so none can be stale.
func (g *gateway) inspectRadios(ctx workflow.Context) {
	before, restarted := g.Transport.Clone(), g.restarted
	g.radiosChanged, g.restarted = false, false
	run := &gatewayRun{g.task(state.Trigger{})}
	for i := range run.Transport.Radios {
		radio := &run.Transport.Radios[i]
		if radio.State == machines.RadioOff {
			continue
		}
		status, err := fetch(ctx, "Read the state of "+string(radio.Name), throughCrashes(radioQueryTime), acts.InspectRadio, state.RadioRequest{Radio: radio.Name})
		if err != nil {
			continue
		}
		serving := i == run.Transport.ServingRadio
		if compare(radio, status) && serving {
			g.HoldOffUntil = workflow.Now(ctx)
		}
		if !serving && radio.State != machines.RadioConnected {
			run.detach(ctx, "TS 103 765-1 6.3: deregister the radio of the former domain", radio)
		}
	}
	if g.Transport = run.Transport; restarted || !g.Transport.Equal(before) {
		run.announce(ctx, "Tell the applications of the change in coverage")
	}
}

// compare updates a radio from its status, and reports whether it is worth setting up at once.
func compare(radio *state.Radio, status bearer.Status) bool {
	link := &radio.Link
	switch {
	case radio.State != machines.RadioConnected:
		return radio.State == machines.RadioSearching && status.Registered
	case !status.Local.Equal(link.Local) || status.PLMN != "" && status.PLMN != link.PLMN:
		advance(machines.Radio, &radio.State, machines.LoseCoverage)
		*link = state.Link{}
		return true
	case link.HomeRouted.Up() && !status.HomeRouted.Equal(link.HomeRouted):
		link.HomeRouted = ippath.Path{}
		return true
	}
	return false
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
	switch g.Transport.Serving {
	case outcome.Target:
		// The transition before this one failed, so the train is there already.
	case schemas.GSMR:
		outcome.Error = g.run(ctx, fromGSMR, g.isClosing, outcome.Trigger)
	default:
		outcome.Error = g.run(ctx, interDomain, g.isClosing, outcome.Trigger)
	}
	finished := append(slices.Clip(g.Transitions.Finished), outcome)
	g.Transitions.Pending, g.Transitions.Finished = g.Transitions.Pending[1:], finished[max(0, len(finished)-outcomesKept):]
	g.publishTransitions(ctx, "Show the outcome of the transition")
}

func (g *gateway) publishTransitions(ctx workflow.Context, summary string) {
	defer locked(ctx, g.publishing)()
	do(ctx, summary, acts.PublishTransitions, g.Transitions)
}
