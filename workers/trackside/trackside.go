// Package trackside runs the FRMCS Trackside Gateway (ETSI TS 103 765-4).
package trackside

import (
	"context"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers"
	"github.com/frmcs/frmcs/workers/internal/node"
)

// Run serves TSapp, and resumes after a crash. When ctx ends it deregisters the applications (6.3.1.3).
// It needs Linux and CAP_NET_ADMIN, and one network namespace holds one gateway.
func Run(ctx context.Context, options workers.Options) error {
	return node.Run(ctx, schemas.KindTrackside, options)
}
