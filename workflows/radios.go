package workflows

import (
	"fmt"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// A module may search for three minutes before it answers a network selection.
const (
	radioSelectionTime = 4 * time.Minute
	radioSessionTime   = 3 * time.Minute
	radioQueryTime     = 15 * time.Second
)

// gatewayRun is what the gateway's procedures share: the radios' steps, and orders to the applications.
type gatewayRun struct{ state.GatewayTask }

func (g *gatewayRun) result(err error) (state.GatewayResult, error) {
	return state.GatewayResult{Transport: g.Transport, Error: state.Describe(err)}, nil
}

// attach registers a radio and establishes its paths. The two summaries name the caller's steps.
func (g *gatewayRun) attach(ctx workflow.Context, registering, connecting string, radio *state.Radio, plmn fffis.PLMN) error {
	timers, request := g.Settings.Timers, state.RadioRequest{Radio: radio.Name, PLMN: plmn}
	where := fmt.Sprintf(" (%s, %s)", radio.Name, plmn)
	advance(machines.Radio, &radio.State, machines.SelectNetwork)
	radio.Link = state.Link{}
	if err := call(ctx, registering+where, repeated(timers.RadioRetry, timers.RadioRepeats, radioSelectionTime), acts.RegisterRadio, request); err != nil {
		return fmt.Errorf("%s did not register in %s: %s", radio.Name, plmn, state.Describe(err))
	}
	advance(machines.Radio, &radio.State, machines.RegisterRadio)

	limits := repeated(timers.RadioRetry, timers.RadioRepeats, radioSessionTime)
	path, err := fetch(ctx, connecting+where, limits, acts.EstablishPath, request)
	if err != nil {
		return fmt.Errorf("%s got no path in %s: %s", radio.Name, plmn, state.Describe(err))
	}
	advance(machines.Radio, &radio.State, machines.EstablishPath)
	radio.Link = state.Link{Radio: radio.Name, PLMN: plmn, Local: path}

	if request.HomeRouted = plmn != g.Settings.Home; request.HomeRouted {
		// Without it the home domain is tried over the local path, and the gateway asks again after T_HOLD_OFF.
		limits.repeats = 0
		radio.Link.HomeRouted, _ = fetch(ctx, "TS 103 765-1 6.4: establish the home-routed path"+where, limits, acts.EstablishPath, request)
	}
	return nil
}

func (g *gatewayRun) detach(ctx workflow.Context, summary string, radio *state.Radio) {
	summary += " (" + string(radio.Name) + ")"
	logFailure(ctx, summary, call(ctx, summary, attempts{each: radioQueryTime, interval: time.Second}, acts.DeregisterRadio, state.RadioRequest{Radio: radio.Name}))
	advance(machines.Radio, &radio.State, machines.DeregisterRadio)
	radio.Link = state.Link{}
}

// commit shows the radios, and tells the gateway's workflow, which shows them again after a restart.
func (g *gatewayRun) commit(ctx workflow.Context, summary string) {
	do(ctx, summary, acts.PublishTransport, g.Transport.Clone())
	ctx = uncancellable(ctx)
	logFailure(ctx, summary, workflow.SignalExternalWorkflow(ctx, g.Settings.Node, "", transportSignal, g.Transport).Get(ctx, nil))
}

// announce shows the radios, and has each application follow them in its own time.
func (g *gatewayRun) announce(ctx workflow.Context, summary string) {
	do(ctx, summary, acts.PublishTransport, g.Transport.Clone())
	g.send(uncancellable(ctx), state.Order{Kind: state.FollowTransport, Transport: g.Transport})
}

// send returns how many applications have the order.
func (g *gatewayRun) send(ctx workflow.Context, order state.Order) (sent int) {
	inParallel(ctx, g.Applications, func(ctx workflow.Context, app fffis.StaticID) {
		if workflow.SignalExternalWorkflow(ctx, applicationID(g.Settings, app), "", orderSignal, order).Get(ctx, nil) == nil {
			sent++
		}
	})
	return sent
}

// ask has all applications carry an order out side by side, and waits for their replies.
func (g *gatewayRun) ask(ctx workflow.Context, order state.Order) []state.Reply {
	if ctx.Err() != nil {
		return nil
	}
	order.ReplyTo = workflow.GetInfo(ctx).WorkflowExecution.ID
	channel := workflow.GetSignalChannel(ctx, replySignal)
	replies := make([]state.Reply, g.send(uncancellable(ctx), order))
	for i := range replies {
		if workflow.Await(ctx, func() bool { return channel.Len() > 0 }) != nil {
			return nil
		}
		channel.ReceiveAsync(&replies[i])
	}
	return replies
}
