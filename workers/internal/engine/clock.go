package engine

import (
	"context"
	"fmt"
	"time"
)

const clockCheckInterval = time.Second

// FollowClock restarts the server on rewound dates whenever the clock steps back, until ctx ends. Its client stays valid.
// An error means that the server is down.
func (e *Engine) FollowClock(ctx context.Context) error {
	ticks := time.NewTicker(clockCheckInterval)
	defer ticks.Stop()
	for since := time.Now(); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks.C:
		}
		now := time.Now()
		// Round drops the monotonic reading, which no step changes.
		step := now.Round(0).Sub(since.Round(0)) - now.Sub(since)
		if step.Abs() <= clockTolerance {
			continue
		}
		since = now
		e.log.Warn("the clock has stepped", "by", step.Round(time.Millisecond).String())
		if step > 0 || e.server == nil {
			continue
		}
		err := e.server.Stop()
		if err == nil {
			err = e.serve(context.WithoutCancel(ctx), -step)
		}
		if err != nil {
			return fmt.Errorf("restart the engine after a step of the clock: %w", err)
		}
	}
}
