package workflows

import (
	"fmt"
	"strings"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/activities"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

const (
	recWorkflow = "Railway Emergency Communication"

	membershipSignal = "membership"
	voiceUpdate      = "voice"
	endUpdate        = "end"
)

var domainActs *activities.Domain

// RegisterDomain registers the workflows of a Service Domain.
func RegisterDomain(r Registry) {
	r.RegisterWorkflowWithOptions(runREC, workflow.RegisterOptions{Name: recWorkflow})
}

type emergency struct {
	state.REC
	// changes counts those of the state, and applied those that the server has been given.
	changes, applied int
	summary          string
}

// runREC is FIS 4.3.6. It owns who takes part; the MCPTT server alerts, invites and releases to match.
func runREC(ctx workflow.Context, rec state.REC) (none, error) {
	e := &emergency{REC: rec}
	e.changed("4.3.6.5: alert the participants")
	onSignal(ctx, membershipSignal, e.changeMembers)
	onUpdate(ctx, voiceUpdate, func(ctx workflow.Context, codec mcptt.Codec) (none, error) {
		if e.Codec == nil {
			e.Codec = &codec
		}
		return e.settle(ctx, "4.3.6.2: invite the participants to the voice call")
	})
	onUpdate(ctx, endUpdate, func(ctx workflow.Context, by schemas.SIPURI) (none, error) {
		e.Ended = true
		return e.settle(ctx, "4.3.6.9: end the voice call and the alert, for "+string(by))
	})
	onUpdate(ctx, recoveryUpdate, func(ctx workflow.Context, _ none) (none, error) {
		return e.settle(ctx, "Restore the participants after a restart")
	})
	began := workflow.Now(ctx)
	lifetime := workflow.NewTimerWithOptions(ctx, rec.Remaining, workflow.TimerOptions{Summary: "recLifetime"})
	for {
		await(ctx, func() bool {
			return e.applied < e.changes || e.Ended && workflow.AllHandlersFinished(ctx) || !e.Ended && (lifetime.IsReady() || dueToContinue(ctx))
		})
		switch {
		case e.applied < e.changes:
			e.apply(ctx)
		case e.Ended:
			do(ctx, "Strike the REC from those to resume", domainActs.ForgetREC, e.REC)
			return none{}, nil
		case lifetime.IsReady():
			e.Ended = true
			e.changed("End a REC that has outlived recLifetime")
		default:
			e.Remaining -= workflow.Now(ctx).Sub(began)
			return continueAsNew(ctx, e.REC)
		}
	}
}

func (e *emergency) changed(summary string) { e.changes, e.summary = e.changes+1, summary }

func (e *emergency) settle(ctx workflow.Context, summary string) (none, error) {
	e.changed(summary)
	awaited := e.changes
	await(ctx, func() bool { return e.applied >= awaited })
	return none{}, nil
}

// apply runs in one coroutine only, so the server never gets an older state after a newer.
func (e *emergency) apply(ctx workflow.Context) {
	changes := e.changes
	workflow.SetCurrentDetails(ctx, e.words())
	do(ctx, e.summary, domainActs.ApplyREC, e.REC)
	e.applied = changes
}

// words is the REC as the Temporal UI shows it.
func (e *emergency) words() string {
	stage := "The alert stands"
	switch {
	case e.Ended:
		stage = "It has ended"
	case e.Codec != nil:
		stage = "The alert and the voice call go on"
	}
	return fmt.Sprintf("%s, with %d participants in %s. It was raised by %s.", stage, len(e.Members), literal(strings.Join(e.Areas, ", ")), literal(e.Initiator.Alias))
}

func (e *emergency) changeMembers(change state.MembershipChange) {
	e.Members = change.AppliedTo(e.Members)
	e.changed("4.3.6.3, 4.3.6.4: add and remove participants")
}
