package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// setAccess gives a tight-coupled application an IP path while it is bound and there is a link, and only then.
func (a *application) setAccess(ctx workflow.Context, summary string) {
	if !a.Traits.Tight {
		return
	}
	access := state.Access{App: a.Traits.ID}
	if link, up := a.Transport.ServingLink(); up && a.Context.Binding == machines.LocallyBound {
		access.Link = &link
	}
	do(ctx, summary, acts.SetAccess, access)
}

// followTransport is TS 103 765-3 7.1.1 step 9, 7.1.3.1 step 7, 7.1.4.1 step 6 and the second half of 7.2.6.
func (a *application) followTransport(ctx workflow.Context, kind state.OrderKind) {
	defer locked(ctx, a.binding)()
	a.setAccess(ctx, "Put the IP path on the serving radio")
	_, up := a.Transport.ServingLink()
	switch {
	case kind == state.Transition:
		a.notifyTransport(ctx, "7.1.3.1 step 7: notify the target FRMCS Transport Domain", true)
	case up == a.Client.Available:
	case !up:
		a.notifyTransport(ctx, "7.2.6 step 2: notify the loss of the FRMCS Transport Domain", kind == state.VacateRadio)
	case a.Context.Binding == machines.LocallyBound:
		a.notifyTransport(ctx, "7.1.1 step 9: notify the FRMCS Transport Domain", false)
	}
}

// notifyTransport does nothing at the trackside: annex B has no such event.
func (a *application) notifyTransport(ctx workflow.Context, summary string, transition bool) {
	_, a.Client.Available = a.Transport.ServingLink()
	if a.Settings.API != fffis.OBapp {
		return
	}
	event := &fffis.TransportAvailability{Available: a.Client.Available, Transition: transition}
	if event.Available && transition {
		event.Domain = a.Transport.Serving
	}
	do(ctx, summary, acts.Notify, state.Notification{App: a.Traits.ID, Event: fffis.Event{TransportDomain: event}})
}
