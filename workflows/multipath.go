package workflows

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// This file is the procedures of TS 103 765-1 5.3.7. Each is about the Multipath Gateway of the task's domain.

// controlTime is for one exchange on the control link: a handshake and a request, each as slow as a DNS answer may be.
func (g *gatewayRun) controlTime() attempts {
	return throughCrashes(2*g.Settings.Timers.MultipathDiscovery.Duration + time.Second)
}

// sub runs one of these procedures, and returns what it could not do, if anything.
func (g *gatewayRun) sub(ctx workflow.Context, p procedure, subject state.MultipathSubject) string {
	if ctx.Err() != nil {
		return state.Describe(ctx.Err())
	}
	task := g.GatewayTask
	task.Transport, task.Subject = g.Transport.Clone(), subject
	result, err := child[state.GatewayTask, state.GatewayResult](ctx, p.onboard, p.summary(g.Settings.API), never, task)
	if err != nil {
		return state.Describe(err)
	}
	g.Transport = result.Transport
	return result.Error
}

// missingGateways lists the domains whose gateway is needed and can be looked up. The home domain's serves Type IV applications and logins.
func missingGateways(settings state.Settings, transport state.Transport) (domains []fffis.PLMN) {
	for _, domain := range slices.Compact([]fffis.PLMN{transport.Serving, settings.Home}) {
		_, has := transport.Association(domain)
		if !has && slices.Contains(settings.Multipath, domain) && transport.Serving != schemas.GSMR && len(transport.Datapaths(domain, settings.Home, false)) > 0 {
			domains = append(domains, domain)
		}
	}
	return domains
}

func (g *gatewayRun) discoverMissing(ctx workflow.Context) {
	for _, domain := range missingGateways(g.Settings, g.Transport) {
		g.sub(ctx, discovery, state.MultipathSubject{Domain: domain})
	}
}

// discoverGateway is 5.3.7.1. It also runs when a gateway has stopped answering.
func discoverGateway(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t, subject := &gatewayRun{task}, discovery.onboard, task.Subject
	// The name is generic, so a radio in another domain would find that domain's gateway.
	lookup := mpclient.Plan{Association: mpclient.Association{Domain: subject.Domain}, Paths: g.Transport.Datapaths(subject.Domain, g.Settings.Home, false)}
	found, err := fetch(ctx, t.clause+" steps 1 and 2: look the Multipath Gateway up ("+string(subject.Domain)+")", g.controlTime(), acts.DiscoverGateway, lookup)
	_, known := g.Transport.Association(subject.Domain)
	switch subject.Gateway, subject.Problem = found.Addresses, cmp.Or(state.Describe(err), found.Silence); {
	case known && subject.Problem != "":
		// The radios are silent, not the gateway. Falling back would not help.
		return g.result(errors.New(subject.Problem))
	case subject.Problem != "":
		subject.Problem = "DNS did not answer: " + subject.Problem
	case len(found.Addresses) == 0:
		subject.Problem = "DNS does not know the Multipath Gateway's name"
	default:
		if subject.Problem = g.sub(ctx, negotiation, subject); subject.Problem == "" {
			subject.Problem = g.sub(ctx, selection, subject)
		}
	}
	if subject.Problem != "" {
		g.sub(ctx, fallback, subject)
	}
	return state.GatewayResult{Transport: g.Transport, Error: subject.Problem}, nil
}

// negotiate is 5.3.7.3.
func negotiate(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g := &gatewayRun{task}
	plan := g.Transport.Plan(mpclient.Association{Domain: g.Subject.Domain, Gateway: g.Subject.Gateway}, g.Settings.Home)
	granted, err := fetch(ctx, negotiation.onboard.clause+" points 1 and 2: the gateway decides each category's protocol and policy", g.controlTime(), acts.NegotiateDataflows, plan)
	if err == nil {
		g.Transport.Associate(state.Multipath{Association: granted, Reported: state.AddressesOf(plan)})
	}
	return g.result(err)
}

// selectDatapaths is 5.3.7.2. It runs again when a path has come or gone; which path takes a packet is the handler's choice.
func selectDatapaths(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, selection.onboard
	m, _ := g.Transport.Association(g.Subject.Domain)
	plan := g.Transport.Plan(m.Association, g.Settings.Home)
	g.commit(ctx, t.clause+" steps 1 to 3: give each dataflow its addresses and its handler")
	err := call(ctx, t.clause+": probe the datapaths", g.controlTime(), acts.AwaitDatapaths, plan)
	if addresses := state.AddressesOf(plan); err == nil && !slices.Equal(addresses, m.Reported) {
		if err = call(ctx, "5.3.5: tell the gateway of the datapaths", g.controlTime(), acts.ReportDatapaths, plan); err == nil {
			m.Reported = addresses
			g.Transport.Associate(m)
		}
	}
	return g.result(err)
}

// fallBack is 5.3.7.5. The MC users then move to the radios' own addresses, with their sessions.
func fallBack(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, fallback.onboard
	do(ctx, t.clause+": there is no Multipath Gateway to use", acts.NoteFallback, state.Fallback{Domain: g.Subject.Domain, Reason: g.Subject.Problem})
	g.Transport.Dissociate(g.Subject.Domain)
	g.commit(ctx, t.clause+": use the radios' own addresses")
	return g.result(nil)
}

// cleanUp is 5.3.7.6, with 5.3.7.7 for each dataflow. A gateway that is out of reach lets its lease expire.
func cleanUp(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, t := &gatewayRun{task}, cleanup.onboard
	m, _ := g.Transport.Association(g.Subject.Domain)
	plan := g.Transport.Plan(m.Association, g.Settings.Home)
	g.Transport.Dissociate(m.Domain)
	g.commit(ctx, t.clause+": end the handlers on board")
	var failure error
	categories := slices.Sorted(maps.Keys(m.Dataflows)) //workflowcheck:ignore
	inParallel(ctx, categories, func(ctx workflow.Context, category fffis.CommunicationCategory) {
		if granted := m.Dataflows[category]; granted.Carried() {
			err := call(ctx, "5.3.7.7: release the dataflow of "+string(category), g.controlTime(), acts.ReleaseDataflow, state.DataflowRelease{Plan: plan, ID: granted.ID})
			failure = cmp.Or(failure, err)
		}
	})
	if failure == nil {
		failure = call(ctx, t.step("2", "the gateway releases its handlers"), g.controlTime(), acts.ReleaseDataflow, state.DataflowRelease{Plan: plan})
	}
	return g.result(failure)
}

// cleanUpBut ends the dataflows in all other domains.
func (g *gatewayRun) cleanUpBut(ctx workflow.Context, kept ...fffis.PLMN) {
	for _, m := range g.Transport.Multipath {
		if !slices.Contains(kept, m.Domain) {
			g.sub(ctx, cleanup, state.MultipathSubject{Domain: m.Domain})
		}
	}
}
