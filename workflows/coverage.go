package workflows

import (
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/bearer"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

// inspectRadios compares each radio with what the workflow believes. The signal says only that something changed, so none can be stale.
func (g *gateway) inspectRadios(ctx workflow.Context) {
	before, restarted := g.Transport, g.restarted
	g.changedRadios, g.restarted = nil, false
	run := &gatewayRun{g.task()}
	transport := &run.Transport
	_, multipath := transport.Association(transport.Serving)
	for i := range transport.Radios {
		radio := &transport.Radios[i]
		if radio.State == machines.RadioOff {
			continue
		}
		status, err := inspect(ctx, radio.Name)
		if err != nil {
			continue
		}
		serving := i == transport.ServingRadio
		switch worthSettingUp := compare(radio, status); {
		case worthSettingUp && serving:
			g.HoldOffUntil = workflow.Now(ctx)
		case worthSettingUp && multipath:
			g.UpkeepAt = workflow.Now(ctx)
		case !serving && !multipath && radio.State != machines.RadioConnected:
			run.detach(ctx, "TS 103 765-1 6.3: deregister the radio of the former domain", radio)
		}
	}
	run.inspectBearers(ctx)
	standIn := slices.IndexFunc(transport.Radios, func(r state.Radio) bool {
		return r.State == machines.RadioConnected && r.Link.PLMN == transport.Serving
	})
	if _, up := transport.ServingLink(); !up && standIn >= 0 {
		transport.ServingRadio = standIn
	}
	if g.Transport = *transport; restarted || !g.Transport.Equal(before) {
		g.UpkeepAt = workflow.Now(ctx)
		run.announce(ctx, "Tell the applications of the change in coverage")
	}
}

func inspect(ctx workflow.Context, name schemas.RadioName) (bearer.Status, error) {
	return fetch(ctx, "Read the state of "+string(name), throughCrashes(radioQueryTime), acts.InspectRadio, state.RadioRequest{Radio: name})
}

func (g *gatewayRun) inspectBearers(ctx workflow.Context) {
	for i, link := range g.Transport.Bearers {
		if status, err := inspect(ctx, link.Radio); err == nil {
			g.Transport.Bearers[i].Local = status.Local
		}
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
