package workflows

import (
	"errors"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

// startOperation is TS 103 765-3 7.1.1 and, with the service interface as its one radio, TS 103 765-4 6.2.1.
// Steps 3, 4 and 7 are the multipath procedures, which need the path of step 8. The same steps run again after a loss of coverage.
func startOperation(ctx workflow.Context, task state.GatewayTask) (state.GatewayResult, error) {
	g, api := &gatewayRun{task}, task.Settings.API
	t := startOfOperation.at(api)
	var err error
	if g.Transport.Serving != schemas.GSMR {
		err = g.selectRadio(ctx,
			pick(api, t.step("2", "register the radio module"), t.clause+": check the service interface"),
			pick(api, t.step("8", "establish the transport path for MC signalling"), t.clause+": take the MC clients' addresses"))
	}
	g.inspectBearers(ctx)
	g.discoverMissing(ctx)
	g.announce(ctx, pick(api, t.clause+" steps 6, 9 and 10: give the MC clients their address and start the applications", t.clause+": start the applications"))
	return g.result(err)
}

// selectRadio is step 1: the serving radio first, then each that carries nothing, until one has a path.
func (g *gatewayRun) selectRadio(ctx workflow.Context, registering, connecting string) error {
	const giveUp = "TS 103 765-1 6.3: deregister the radio that is not used"
	radios, first := g.Transport.Radios, g.Transport.ServingRadio
	var failures []error
	for offset := 0; offset < len(radios) && ctx.Err() == nil; offset++ {
		index := (first + offset) % len(radios)
		radio := &radios[index]
		if index != first && radio.State == machines.RadioConnected {
			continue
		}
		err := g.attach(ctx, registering, connecting, radio, g.Transport.Serving)
		if err == nil {
			if g.Transport.ServingRadio = index; index != first {
				g.detach(uncancellable(ctx), giveUp, &radios[first])
			}
			return nil
		}
		// The serving radio goes on searching, and reports when the network is back.
		if failures = append(failures, err); index != first {
			g.detach(uncancellable(ctx), giveUp, radio)
		}
	}
	return errors.Join(failures...)
}
