package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
)

// crossBorder is TS 103 765-3 7.1.3.1.
func crossBorder(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, interDomain.onboard
	target := g.targetRadio()
	// A plain interface keeps its addresses across the border, so what it carries can stay.
	if radio := &g.Transport.Radios[target]; radio.Modem && radio.State == machines.RadioConnected {
		advance(machines.Radio, &radio.State, machines.SelectNetwork)
		g.commit(ctx, t.step("1", "release what "+string(radio.Name)+" carries"))
		g.ask(ctx, state.Order{Kind: state.VacateRadio, Radio: radio.Name, Transport: g.Transport})
	}
	return g.enter(ctx, target, state.Order{},
		t.step("2", "register the target radio module"), t.step("3", "establish the transport path for MC signalling"),
		t.clause+" steps 4 to 7: each application makes its transition")
}

// leaveGSMR is TS 103 765-3 7.1.4.1.
func leaveGSMR(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, fromGSMR.onboard
	return g.enter(ctx, g.targetRadio(), state.Order{FromGSMR: true},
		t.step("1", "register the target radio module"), t.step("2", "establish the transport path for MC signalling"),
		t.clause+" steps 3 to 6: each application makes its transition")
}

// targetRadio is the one after the serving radio, unless that serves nothing. A train with one radio gives up the old domain first.
func (g *gatewayRun) targetRadio() int {
	if _, up := g.Transport.ServingLink(); !up {
		return g.Transport.ServingRadio
	}
	return (g.Transport.ServingRadio + 1) % len(g.Transport.Radios)
}

// enter brings the target radio into the new domain and then the applications. If the radio fails, the train stays where it is.
func (g *gatewayRun) enter(ctx workflow.Context, target int, order state.Order, registering, connecting, moving string) (state.GatewayResult, error) {
	radio := &g.Transport.Radios[target]
	if err := g.attach(ctx, registering, connecting, radio, g.Trigger.Target); err != nil {
		g.detach(ctx, "TS 103 765-1 6.3: deregister the target radio module", radio)
		g.announce(ctx, "The train stays in "+string(g.Transport.Serving))
		return g.result(err)
	}
	former := g.Transport.Serving
	g.Transport.Serving, g.Transport.ServingRadio = g.Trigger.Target, target
	g.discoverMissing(ctx)
	g.commit(ctx, moving)
	order.Kind, order.Transport, order.Crossing = state.Transition, g.Transport, g.Trigger.Crossing
	g.ask(ctx, order)
	g.cleanUpBut(ctx, g.Trigger.Target, former, g.Settings.Home)
	return g.result(nil)
}
