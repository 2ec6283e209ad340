package activities

import (
	"context"

	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/internal/state"
)

// DiscoverGateway is TS 103 765-1 5.3.7.1 steps 1 and 2. Silence is an outcome, not an error.
func (g *Gateway) DiscoverGateway(ctx context.Context, plan mpclient.Plan) (state.Discovery, error) {
	lookup, cancel := context.WithTimeout(ctx, g.d.Profile().Timers.MultipathDiscovery.Duration)
	defer cancel()
	addresses, err := g.d.Multipath.Discover(lookup, plan.Domain, plan.Paths)
	return state.Discovery{Addresses: addresses, Silence: state.Describe(err)}, ctx.Err()
}

// onControlLink gives a step a failure that is not retried: the procedure decides what follows.
func onControlLink(ctx context.Context, step func(context.Context) error) error {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	if err := step(ctx); err != nil {
		return state.Impossible.Refuse(err.Error())
	}
	return nil
}

// NegotiateDataflows is 5.3.7.3 for the signalling and each communication category.
func (g *Gateway) NegotiateDataflows(ctx context.Context, plan mpclient.Plan) (granted mpclient.Association, err error) {
	err = onControlLink(ctx, func(ctx context.Context) error {
		granted, err = g.d.Multipath.Negotiate(ctx, plan)
		return err
	})
	return granted, err
}

// AwaitDatapaths waits until each dataflow has a path that answers.
func (g *Gateway) AwaitDatapaths(ctx context.Context, plan mpclient.Plan) error {
	return onControlLink(ctx, func(ctx context.Context) error { return g.d.Multipath.AwaitPaths(ctx, plan) })
}

// ReportDatapaths gives the Multipath Gateway the paths' addresses (5.3.5).
func (g *Gateway) ReportDatapaths(ctx context.Context, plan mpclient.Plan) error {
	return onControlLink(ctx, func(ctx context.Context) error { return g.d.Multipath.Report(ctx, plan) })
}

// ReleaseDataflow is 5.3.7.7, or 5.3.7.6 step 2.
func (g *Gateway) ReleaseDataflow(ctx context.Context, r state.DataflowRelease) error {
	return onControlLink(ctx, func(ctx context.Context) error { return g.d.Multipath.Release(ctx, r.Plan, r.ID) })
}

// NoteFallback tells the operator why there is no multipath.
func (g *Gateway) NoteFallback(_ context.Context, f state.Fallback) error {
	g.log.Warn("multipath falls back to single radios", "plmn", f.Domain, "reason", f.Reason)
	return nil
}

// followWithMultipath only logs a fault: datapath selection finds its effect, and falls back.
func (g *Gateway) followWithMultipath(transport state.Transport) {
	if g.d.Multipath == nil {
		return
	}
	var plans []mpclient.Plan
	for _, m := range transport.Multipath {
		plans = append(plans, transport.Plan(m.Association, g.d.Profile().HomeDomain))
	}
	if err := g.d.Multipath.Apply(plans); err != nil {
		g.log.Error("the dataflows were not set up in the kernel", "error", err)
	}
}
