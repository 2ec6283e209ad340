package workflows

import (
	"fmt"
	"math"
	"slices"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	maxSubscriptions = 32

	notRegistered  = "the dynamicId is not registered"
	gatewayClosing = "the gateway is closing"
)

// serveBinding starts the lane that keeps the Application Context.
func (a *application) serveBinding(ctx workflow.Context) {
	api := a.Settings.API
	onUpdate(ctx, registration.at(api).name, a.register)
	onUpdate(ctx, streamOpening.at(api).name, a.openStream)
	onUpdate(ctx, deregistration.at(api).name, a.deregister)
	onUpdate(ctx, subscription.onboard.name, a.changeSubscriptions)
	onSignal(ctx, streamLostSignal, func(stream state.StreamNumber) { a.lostStream = max(a.lostStream, stream) })
	onSignal(ctx, overflowSignal, func(id fffis.DynamicID) { a.overflowed = id })
	workflow.Go(ctx, func(ctx workflow.Context) {
		for {
			deadline := a.Context.UnboundUntil
			changed := func() bool { return a.hasBindingNews() || !a.Context.UnboundUntil.Equal(deadline) }
			expired := false
			if deadline.IsZero() {
				await(ctx, changed)
			} else {
				expired = !awaitFor(ctx, "T_UNBOUND_CONTEXT", min(deadline.Sub(workflow.Now(ctx)), a.Settings.Timers.UnboundContext.Duration), changed)
			}
			unlock := locked(ctx, a.binding)
			a.tendBinding(ctx, expired && !changed())
			unlock()
		}
	})
}

func (a *application) streamIsLost() bool {
	return a.Context.Binding == machines.LocallyBound && a.lostStream == a.Context.Stream
}

func (a *application) hasBindingNews() bool {
	return len(a.warnings) > 0 || a.streamIsLost() || a.overflowed != ""
}

func (a *application) tendBinding(ctx workflow.Context, expired bool) {
	overflowed := a.overflowed != "" && a.overflowed == a.Context.DynamicID
	a.overflowed = ""
	switch {
	case expired || overflowed:
		id := a.clear(ctx, "The application does not take its events: end the Application Context", !a.Traits.Startup)
		a.releaseSessionsOf(ctx, id)
	case a.streamIsLost():
		a.unbind(ctx)
		a.publishContext(ctx, "The event stream is lost: the application is registered, not bound")
	case len(a.warnings) > 0:
		order := a.warnings[0]
		a.warnings, a.Warned = a.warnings[1:], true
		seconds := int(math.Ceil(a.Settings.Timers.Deregistration.Seconds()))
		do(ctx, closeOfOperation.at(a.Settings.API).step("1a", "notify the upcoming deregistration"), acts.Notify, state.Notification{
			App: a.Traits.ID, Event: fffis.Event{UpcomingDeregistration: &fffis.UpcomingDeregistration{TimeToDeregistration: seconds}},
		})
		a.reply(ctx, order)
	}
}

func (a *application) publishContext(ctx workflow.Context, summary string) {
	do(ctx, summary, acts.PublishContext, a.Context)
}

func (a *application) unbind(ctx workflow.Context) {
	advance(machines.Binding, &a.Context.Binding, machines.LoseStream)
	a.Context.UnboundUntil = workflow.Now(ctx).Add(a.Settings.Timers.UnboundContext.Duration)
	a.setAccess(ctx, "Close the IP path of the unbound application")
}

// clear ends the context and returns its dynamic id. With depart, the other lane deregisters the MC users.
func (a *application) clear(ctx workflow.Context, summary string, depart bool) fffis.DynamicID {
	id := a.Context.DynamicID
	advance(machines.Binding, &a.Context.Binding, machines.ClearContext)
	a.Context.DynamicID, a.Context.Subscriptions, a.Context.UnboundUntil = "", nil, time.Time{}
	if depart && !a.Traits.Tight {
		a.Wanted, a.Context.Leaving, a.departed = false, true, append(a.departed, id)
	}
	a.publishContext(ctx, summary)
	a.setAccess(ctx, "Close the IP path of the unregistered application")
	return id
}

func (a *application) releaseSessionsOf(ctx workflow.Context, id fffis.DynamicID) {
	task, api := a.task(), a.Settings.API
	task.Departed = id
	_, _ = child[state.ClientTask, none](ctx, clearance.at(api), clearance.summary(api), never, task)
}

// register is TS 103 765-3 7.3.1.1 and TS 103 765-4 6.3.1.1.
func (a *application) register(ctx workflow.Context, id fffis.DynamicID) (none, error) {
	defer locked(ctx, a.binding)()
	t := registration.at(a.Settings.API)
	if a.Warned {
		return none{}, state.Closing.Refuse(gatewayClosing)
	}
	if a.Context.Binding != machines.Unregistered {
		a.releaseSessionsOf(ctx, a.clear(ctx, t.step("1", "clear the existing Application Context"), false))
	}
	advance(machines.Binding, &a.Context.Binding, machines.Register)
	a.Context.DynamicID, a.Context.UnboundUntil = id, workflow.Now(ctx).Add(a.Settings.Timers.UnboundContext.Duration)
	a.publishContext(ctx, t.clause+" steps 2 and 3: create the Application Context")
	return none{}, nil
}

// openStream is TS 103 765-3 7.3.3.1 and TS 103 765-4 6.3.3.1.
func (a *application) openStream(ctx workflow.Context, id fffis.DynamicID) (state.StreamNumber, error) {
	defer locked(ctx, a.binding)()
	t := streamOpening.at(a.Settings.API)
	switch {
	case id != a.Context.DynamicID:
		return 0, state.NotRegistered.Refuse(notRegistered)
	case a.Warned:
		return 0, state.Closing.Refuse(gatewayClosing)
	}
	advance(machines.Binding, &a.Context.Binding, machines.OpenStream)
	a.Context.Stream, a.Context.UnboundUntil = a.Context.Stream+1, time.Time{}
	do(ctx, t.clause+" steps 3 and 5: set Application_Locally_Bound and notify the service", acts.BindContext, a.Context)
	if a.Traits.Tight {
		a.setAccess(ctx, t.step("3", "open the IP path"))
		a.notifyTransport(ctx, t.step("6", "notify the FRMCS Transport Domain"), false)
	} else if a.Traits.Incoming || a.Traits.Startup {
		// Step 4.
		a.wantService(ctx)
	}
	return a.Context.Stream, nil
}

// deregister is TS 103 765-3 7.3.1.2 steps 3 and 4. Steps 1 and 2 follow in the other lane.
func (a *application) deregister(ctx workflow.Context, id fffis.DynamicID) (none, error) {
	defer locked(ctx, a.binding)()
	if id != a.Context.DynamicID {
		return none{}, state.NotRegistered.Refuse(notRegistered)
	}
	a.clear(ctx, deregistration.at(a.Settings.API).step("4", "clear the Application Context"), true)
	return none{}, nil
}

func (a *application) finishDeparture(ctx workflow.Context) {
	task := a.task()
	task.Departed = a.departed[0]
	a.run(ctx, deregistration, never, task)
	defer locked(ctx, a.binding)()
	a.departed = a.departed[1:]
	a.Context.Leaving = len(a.departed) > 0
	a.publishContext(ctx, "The MC users are deregistered")
}

// closeDown is TS 103 765-3 7.1.2 step 2 for this application.
func (a *application) closeDown(ctx workflow.Context) {
	t := closeOfOperation.at(a.Settings.API)
	unlock := locked(ctx, a.binding)
	a.Warned, a.Context.Leaving = true, true
	a.publishContext(ctx, t.step("2", "take no more sessions"))
	unlock()
	if !a.Traits.Tight && (a.Context.Binding != machines.Unregistered || len(a.Client.Users()) > 0) {
		a.run(ctx, teardown, never, a.task())
	}
	defer locked(ctx, a.binding)()
	if a.Context.Binding != machines.Unregistered {
		a.releaseSessionsOf(ctx, a.clear(ctx, clearance.at(a.Settings.API).step("2", "clear the Application Context"), false))
	}
}

// changeSubscriptions is TS 103 765-3 7.3.3.2 to 7.3.3.4, 7.3.3.6 and 7.3.3.8.
func (a *application) changeSubscriptions(ctx workflow.Context, change state.SubscriptionChange) (none, error) {
	defer locked(ctx, a.binding)()
	have := a.Context.Subscriptions
	index := slices.IndexFunc(have, func(s fffis.SubscriptionData) bool { return s.SubscriptionID == change.Remove })
	var summary string
	switch {
	case change.DynamicID != a.Context.DynamicID:
		return none{}, state.NotRegistered.Refuse(notRegistered)
	case change.Add != nil && len(have) >= maxSubscriptions:
		return none{}, state.LimitReached.Refuse(fmt.Sprintf("the application has %d subscriptions already", maxSubscriptions))
	case change.Add != nil:
		a.Context.Subscriptions, summary = append(slices.Clip(have), *change.Add), "7.3.3.6 step 2: subscribe to location reports"
	case change.Remove == "":
		a.Context.Subscriptions, summary = nil, "7.3.3.3 and 7.3.3.4 step 1: end all subscriptions"
	case index < 0:
		return none{}, state.UnknownSubscription.Refuse("the application has no such subscription")
	default:
		a.Context.Subscriptions, summary = slices.Delete(slices.Clone(have), index, index+1), "7.3.3.8: end one subscription"
	}
	a.publishContext(ctx, summary)
	return none{}, nil
}
