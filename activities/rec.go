package activities

import (
	"context"

	"github.com/frmcs/frmcs/internal/state"
)

// Domain holds the activities of a Service Domain.
type Domain struct {
	// Apply has the MCPTT server alert, invite and release until it matches a REC. It does not wait for that.
	Apply func(state.REC)
	// Forget strikes a REC that has ended from those that a restart resumes.
	Forget func(state.REC) error
}

// ApplyREC makes the MCPTT server match a REC.
func (d *Domain) ApplyREC(_ context.Context, rec state.REC) error {
	d.Apply(rec)
	return nil
}

// ForgetREC is the last step of a REC.
func (d *Domain) ForgetREC(_ context.Context, rec state.REC) error { return d.Forget(rec) }
