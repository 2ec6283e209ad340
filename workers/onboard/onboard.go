// Package onboard runs the On-Board FRMCS (ETSI TS 103 765-3).
package onboard

import (
	"context"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers"
	"github.com/frmcs/frmcs/workers/internal/node"
)

// Run does Start of Operation, or resumes after a crash, and serves OBapp. When ctx ends it does Close of Operation.
// It needs Linux and CAP_NET_ADMIN, and one network namespace holds one gateway.
func Run(ctx context.Context, options workers.Options) error {
	return node.Run(ctx, schemas.KindOnboard, options)
}
