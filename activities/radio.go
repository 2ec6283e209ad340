package activities

import (
	"context"

	"go.temporal.io/sdk/activity"

	"github.com/frmcs/frmcs/internal/bearer"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/state"
)

// RegisterRadio is TS 103 765-1 6.1.
func (g *Gateway) RegisterRadio(ctx context.Context, r state.RadioRequest) error {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	err := g.d.Bearers[r.Radio].Register(ctx, r.PLMN)
	if err != nil {
		g.log.Warn("radio registration failed", "radio", r.Radio, "plmn", r.PLMN, "attempt", activity.GetInfo(ctx).Attempt, "error", err)
	}
	return err
}

// EstablishPath is TS 103 765-1 6.2 or, home-routed, 6.4.
func (g *Gateway) EstablishPath(ctx context.Context, r state.RadioRequest) (ippath.Path, error) {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	domain, _ := g.d.Profile().Domain(r.PLMN)
	routing, dnn := bearer.Local, domain.DNN
	if r.HomeRouted {
		home, _ := g.d.Profile().Domain(g.d.Profile().HomeDomain)
		routing, dnn = bearer.HomeRouted, home.HomeRoutedDNN
	}
	path, err := g.d.Bearers[r.Radio].Connect(ctx, routing, dnn)
	if err != nil {
		g.log.Warn("transport path establishment failed", "radio", r.Radio, "plmn", r.PLMN, "dnn", dnn, "error", err)
		return path, err
	}
	g.log.Info("transport path established", "radio", r.Radio, "plmn", r.PLMN, "dnn", dnn, "addresses", path.Addresses)
	return path, nil
}

// DeregisterRadio is TS 103 765-1 6.5 and 6.3.
func (g *Gateway) DeregisterRadio(ctx context.Context, r state.RadioRequest) error {
	return g.d.Bearers[r.Radio].Deregister(ctx)
}

// InspectRadio reads what a radio has now.
func (g *Gateway) InspectRadio(ctx context.Context, r state.RadioRequest) (bearer.Status, error) {
	return g.d.Bearers[r.Radio].Inspect(ctx), ctx.Err()
}

// PublishTransport shows the radios to the Multipath Client, the operator API and the location service.
func (g *Gateway) PublishTransport(_ context.Context, transport state.Transport) error {
	g.followWithMultipath(transport)
	g.d.Directory.SetTransport(transport)
	return g.d.Served(transport)
}

// PublishTransitions shows the triggers to the operator API and to new sessions.
func (g *Gateway) PublishTransitions(_ context.Context, transitions state.Transitions) error {
	g.d.Directory.SetTransitions(transitions)
	return nil
}
