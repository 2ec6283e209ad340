//go:build !unix

package mcptt

import (
	"io"

	"github.com/frmcs/frmcs/schemas"
)

// Mark does nothing: on Windows a QoS policy sets the DSCP, and a program cannot.
func Mark(io.Closer, schemas.FiveQI) {}
