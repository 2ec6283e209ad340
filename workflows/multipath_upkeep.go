package workflows

import (
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// This file is the gateway workflow's chores for multipath, between Start of Operation and transitions.

func (g *gateway) noteLostGateway(ctx workflow.Context, domain fffis.PLMN) {
	if !slices.Contains(g.lostGateways, domain) {
		g.lostGateways, g.RediscoverAt = append(g.lostGateways, domain), workflow.Now(ctx)
	}
}

func (g *gateway) lacksGateway() bool {
	return len(g.lostGateways) > 0 || len(missingGateways(g.Settings, g.Transport)) > 0
}

// rediscover may lose a report to an interruption, but the Multipath Client repeats it.
func (g *gateway) rediscover(ctx workflow.Context) {
	domains := missingGateways(g.Settings, g.Transport)
	for _, m := range g.Transport.Multipath {
		if slices.Contains(g.lostGateways, m.Domain) {
			domains = append(domains, m.Domain)
		}
	}
	g.lostGateways, g.RediscoverAt = nil, g.afterHoldOff(ctx)
	for _, domain := range domains {
		p := discovery
		if domain != g.Transport.Serving && domain != g.Settings.Home {
			p = fallback
		}
		g.tend(ctx, p, g.isCalledAway, state.MultipathSubject{Domain: domain, Problem: "the former domain's gateway does not answer"})
	}
	g.UpkeepAt = workflow.Now(ctx)
}

// tend runs a procedure and has the applications follow what it changed.
func (g *gateway) tend(ctx workflow.Context, p procedure, interrupt func() bool, subject state.MultipathSubject) {
	if interrupt() {
		return
	}
	before, task := g.Transport, g.task()
	task.Subject = subject
	if g.run(ctx, p, interrupt, task); !g.Transport.Equal(before) {
		(&gatewayRun{g.task()}).announce(ctx, "Tell the applications of the change in multipath")
	}
}

// spareRadios are those that could add a datapath in the serving domain.
func spareRadios(transport state.Transport) (spare []schemas.RadioName) {
	_, up := transport.ServingLink()
	_, multipath := transport.Association(transport.Serving)
	for _, radio := range transport.Radios {
		if up && multipath && radio.State != machines.RadioConnected {
			spare = append(spare, radio.Name)
		}
	}
	return spare
}

func (g *gateway) unreported() (domains []fffis.PLMN) {
	for _, m := range g.Transport.Multipath {
		if addresses := state.AddressesOf(g.Transport.Plan(m.Association, g.Settings.Home)); len(addresses) > 0 && !slices.Equal(addresses, m.Reported) {
			domains = append(domains, m.Domain)
		}
	}
	return domains
}

func (g *gateway) lacksDatapaths() bool {
	return len(spareRadios(g.Transport)) > 0 || len(g.unreported()) > 0
}

// addDatapaths gives way to any news but that of the radios which it is registering: a search may take minutes.
func (g *gateway) addDatapaths(ctx workflow.Context) {
	spare := spareRadios(g.Transport)
	interrupt := func() bool {
		return g.isCalledAway() || len(g.lostGateways) > 0 ||
			slices.ContainsFunc(g.changedRadios, func(name schemas.RadioName) bool { return !slices.Contains(spare, name) })
	}
	if len(spare) > 0 {
		g.tend(ctx, furtherRadios, interrupt, state.MultipathSubject{})
	}
	for _, domain := range g.unreported() {
		g.tend(ctx, selection, interrupt, state.MultipathSubject{Domain: domain})
	}
	if !interrupt() {
		g.UpkeepAt = g.afterHoldOff(ctx)
	}
}

// registerFurtherRadios is TS 103 765-3 7.1.1 step 2 for the radios after the first, which nothing waits for.
// One that fails goes on searching, and reports when the network is there.
func registerFurtherRadios(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, furtherRadios.onboard
	var failure error
	inParallel(ctx, spareRadios(g.Transport), func(ctx workflow.Context, name schemas.RadioName) {
		radio := &g.Transport.Radios[slices.IndexFunc(g.Transport.Radios, func(r state.Radio) bool { return r.Name == name })]
		if err := g.attach(ctx, t.step("2", "register the radio module"), "TS 103 765-1 6.2: establish its transport path", radio, g.Transport.Serving); err != nil {
			failure = err
		}
	})
	return g.result(failure)
}
