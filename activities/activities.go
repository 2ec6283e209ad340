// Package activities wraps a gateway's drivers for its workflows. Every activity can be repeated without harm.
//
// The exported names serve the workers of this module. They take internal types and are not for other programs.
package activities

import (
	"context"
	"log/slog"
	"time"

	"go.temporal.io/sdk/activity"

	"github.com/frmcs/frmcs/internal/drivers"
)

// Gateway holds the activities of one gateway.
type Gateway struct {
	d   *drivers.Set
	log *slog.Logger
}

// New binds the activities to drivers.
func New(set *drivers.Set, log *slog.Logger) *Gateway { return &Gateway{d: set, log: log} }

// withMargin ends shortly before the activity's deadline, so that the cause is reported and not a bare time-out.
func withMargin(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithDeadline(ctx, activity.GetInfo(ctx).Deadline.Add(-500*time.Millisecond))
}
