// Package workers holds what the roles below it share. Each role is a package with a Run function,
// for integrators who build the role into a program of their own.
package workers

import (
	"errors"
	"log/slog"
	"os"
)

// ErrSuspend leaves a gateway's operation open, if it is the cause with which its context ends.
// The next process on its state folder, or a standby, resumes the sessions.
var ErrSuspend = errors.New("the role is suspended")

// Options say where a role finds its profile and keeps its state.
type Options struct {
	// Profile is the path of a CUE, JSON or YAML profile.
	Profile string
	// State is a node's state folder, which is made if it is missing. A Service Domain needs one only for its RECs to outlast it.
	State string
	// Monitor is where /healthz, /readyz and /metrics are served, as host:port. Empty serves none.
	Monitor string
	// Reload has a gateway read its profile again, for each value that arrives.
	Reload <-chan os.Signal
	// Log defaults to slog.Default.
	Log *slog.Logger
}

// Logger is Log or its default.
func (o Options) Logger() *slog.Logger {
	if o.Log == nil {
		return slog.Default()
	}
	return o.Log
}
