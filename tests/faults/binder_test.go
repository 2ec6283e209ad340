package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/frmcs/frmcs/internal/lab"
)

// rebind plays an application that keeps starting anew, with or without a goodbye, and asks for a session each time.
// When busy ends it leaves for good.
func (r *run) rebind(ctx, busy context.Context, name, callee string, dice *rand.Rand) error {
	bind := func() (app *lab.App, err error) {
		err = whenBound(ctx, func(ctx context.Context) (err error) {
			app, err = r.Lab.Bind(ctx, name)
			return err
		})
		return app, err
	}
	for {
		app, err := bind()
		if err != nil {
			return fmt.Errorf("%s cannot bind: %w", name, err)
		}
		// Whatever comes of the request, the next registration must end it.
		_, _ = app.RequestSession(ctx, app.Request(r.Apps[callee].RemoteID, app.Place.IPv6))
		last := !pause(busy, time.Duration(dice.Int64N(int64(2*thinkTime))))
		left := (last || dice.IntN(2) == 0) && app.Deregister(ctx) == nil
		app.Unbind()
		if app.Gateway.Close(); last && left {
			return nil
		}
	}
}
