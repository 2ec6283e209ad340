package workflows

import (
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// application lives as long as its gateway, registered or not. It has two lanes: the binding lane
// (binding.go) answers the API at once, while this file runs one procedure at a time on the MC users.
type application struct {
	state.Application
	// binding guards Context, and a tight-coupled application's access.
	binding workflow.Mutex

	orders, warnings []state.Order
	// departed lists the registrations whose MC users are still to be deregistered.
	departed []fffis.DynamicID
	// lostStream and overflowed are news for the binding lane.
	lostStream state.StreamNumber
	overflowed fffis.DynamicID
	// checkUsers asks for the users to be compared with the MC client and the radios.
	checkUsers, restarted bool
	checkFormer           bool
}

func runApplication(ctx workflow.Context, start state.Application) (none, error) {
	a := &application{Application: start, binding: workflow.NewMutex(ctx)}
	onSignal(ctx, orderSignal, a.takeOrder)
	onSignal(ctx, userLostSignal, func(none) { a.checkUsers = true })
	onSignal(ctx, sessionEndedSignal, func(fffis.DynamicID) { a.checkFormer = true })
	onSignal(ctx, serviceSignal, func(id fffis.DynamicID) {
		if id == a.Context.DynamicID {
			a.wantService(ctx)
		}
	})
	onUpdate(ctx, recoveryUpdate, a.recover)
	onUpdate(ctx, configureUpdate, a.configure)
	a.serveBinding(ctx)
	show(ctx, a.view)

	for {
		switch {
		case len(a.departed) > 0:
			a.finishDeparture(ctx)
		case len(a.orders) > 0:
			if closed := a.obey(ctx); closed {
				await(ctx, func() bool { return quiet(ctx) })
				return none{}, nil
			}
		case a.checkUsers:
			a.noteLosses(ctx)
		case a.checkFormer:
			a.retireFormer(ctx)
		case a.needsReadiness() && !a.HoldOffUntil.After(workflow.Now(ctx)):
			a.makeReady(ctx)
		case a.canContinue(ctx):
			return continueAsNew(ctx, a.Application)
		case a.needsReadiness():
			deadline := a.HoldOffUntil
			holdOff(ctx, a.Settings, &a.HoldOffUntil, func() bool { return a.hasNews() || !a.HoldOffUntil.Equal(deadline) })
		default:
			await(ctx, func() bool { return a.hasNews() || a.needsReadiness() || a.canContinue(ctx) })
		}
	}
}

func (a *application) isCalledAway() bool {
	return len(a.departed) > 0 || len(a.orders) > 0 || a.checkUsers
}
func (a *application) hasNews() bool { return a.isCalledAway() || a.checkFormer }

// isEnding is the only reason to break off a transition.
func (a *application) isEnding() bool {
	return len(a.departed) > 0 || slices.ContainsFunc(a.orders, func(o state.Order) bool { return o.Kind == state.CloseDown })
}

func (a *application) canContinue(ctx workflow.Context) bool {
	return dueToContinue(ctx) && !a.binding.IsLocked() && !a.hasBindingNews()
}

func (a *application) wantService(ctx workflow.Context) {
	a.Wanted, a.HoldOffUntil = !a.Traits.Tight, workflow.Now(ctx)
}

func (a *application) takeOrder(order state.Order) {
	switch {
	case order.Kind == state.WarnOfClosing:
		a.warnings = append(a.warnings, order)
	case order.Kind == state.FollowTransport && len(a.orders) == 0 && order.Transport.Equal(a.Transport):
		// Nothing has changed, so nothing is interrupted.
	default:
		a.orders = append(a.orders, order)
	}
}

func (a *application) task() state.ClientTask {
	return state.ClientTask{Settings: a.Settings, Traits: a.Traits, Client: a.Client.Clone(), Transport: a.Transport}
}

func (a *application) run(ctx workflow.Context, p procedure, interrupt func() bool, task state.ClientTask) {
	api := a.Settings.API
	if client, err := child[state.ClientTask, state.Client](ctx, p.at(api), p.summary(api), interrupt, task); err == nil {
		a.Client = client
	}
	a.checkFormer = a.Client.Former != nil
}

// obey carries out the oldest order, and reports whether that ends the workflow.
func (a *application) obey(ctx workflow.Context) (closed bool) {
	order := a.orders[0]
	a.orders = a.orders[1:]
	if order.Kind != state.CloseDown {
		a.Transport, a.checkUsers = order.Transport, true
	}
	if order.Kind != state.VacateRadio {
		a.HoldOffUntil = workflow.Now(ctx)
	}
	task := a.task()
	task.Order = state.Order{Kind: order.Kind, Radio: order.Radio, Crossing: order.Crossing, FromGSMR: order.FromGSMR}
	switch {
	case order.Kind == state.CloseDown:
		a.closeDown(ctx)
	case a.Traits.Tight:
		a.followTransport(ctx, order.Kind)
	case order.Kind == state.VacateRadio && len(usersOn(task)) > 0:
		a.run(ctx, communicationEnd, a.isEnding, task)
	case order.Kind == state.Transition && (a.Wanted || a.Context.Binding == machines.LocallyBound):
		a.Wanted = true
		a.run(ctx, transitionFor(a.Traits.Type, order.FromGSMR), a.isEnding, task)
		a.holdOffIfLost(ctx)
	}
	a.reply(ctx, order)
	return order.Kind == state.CloseDown
}

// transitionFor is TS 103 765-3 7.1.3.1 steps 4 to 6, and 7.1.4.1 steps 3 to 5.
func transitionFor(kind schemas.AppType, afterGSMR bool) procedure {
	switch {
	case kind == schemas.TypeIV:
		return transitionTypeIV
	case afterGSMR:
		return transitionReadiness
	case kind == schemas.TypeII:
		return transitionTypeII
	}
	return transitionTypeI
}

func (a *application) reply(ctx workflow.Context, order state.Order) {
	if order.ReplyTo != "" {
		reply := state.Reply{App: a.Traits.ID, Bound: a.Context.Binding == machines.LocallyBound}
		// The procedure that asked may have been cancelled since.
		_ = workflow.SignalExternalWorkflow(ctx, order.ReplyTo, "", replySignal, reply).Get(ctx, nil)
	}
}

func (a *application) needsReadiness() bool {
	// This runs at every wake-up, so it looks at the users without copying them.
	view := clientRun{state.ClientTask{Settings: a.Settings, Traits: a.Traits, Client: a.Client, Transport: a.Transport}}
	return a.Wanted && view.needsReadiness()
}

func (a *application) makeReady(ctx workflow.Context) {
	a.run(ctx, readiness, a.isCalledAway, a.task())
	if !a.isCalledAway() && a.needsReadiness() {
		a.HoldOffUntil = workflow.Now(ctx).Add(a.Settings.Timers.HoldOff.Duration)
	}
}

func (a *application) holdOffIfLost(ctx workflow.Context) {
	if current := a.Client.Current; current != nil && !current.InService() {
		a.HoldOffUntil = workflow.Now(ctx).Add(a.Settings.Timers.HoldOff.Duration)
	}
}

// noteLosses finds users whose path or registration is gone. A restart alone is not reported as a loss of service.
func (a *application) noteLosses(ctx workflow.Context) {
	c, restarted := &clientRun{a.task()}, a.restarted
	if a.checkUsers, a.restarted = false, false; a.Traits.Tight {
		return
	}
	changed, told := false, false
	for _, user := range c.Client.Users() {
		_, routed := c.routeOf(user)
		lost := false
		if user.InService() {
			registered, _ := get(ctx, "Check the registration", acts.IsRegistered, *user)
			lost = !registered || !routed
		}
		if lost {
			advance(machines.MCUser, &user.State, machines.LoseUser)
			do(ctx, "The MC user has lost its domain", acts.DropUser, *user)
			changed, a.HoldOffUntil = true, workflow.Now(ctx)
		}
		told = told || user == c.Client.Current && c.Client.Available && (!routed || lost && !restarted)
	}
	if told {
		c.announce(ctx, "Notify the loss of the FRMCS Service Domain", false, false)
	} else if changed || restarted {
		c.publish(ctx, "Show the MC users")
	}
	a.Client = c.Client
}

func (a *application) retireFormer(ctx workflow.Context) {
	if a.checkFormer = false; a.Client.Former == nil {
		return
	}
	if idle, _ := get(ctx, "7.3.2.2 step 4: has the former MC user a session left?", acts.RetireUser, *a.Client.Former); idle {
		a.run(ctx, retirement, never, a.task())
	}
}

func (a *application) recover(ctx workflow.Context, recovery state.Recovery) (none, error) {
	defer locked(ctx, a.binding)()
	a.Settings, a.Traits = recovery.Settings, recovery.Traits
	a.checkUsers, a.restarted = true, true
	if a.Context.Binding == machines.LocallyBound {
		a.unbind(ctx)
	}
	a.publishContext(ctx, "Recovery: restore the Application Context")
	return none{}, nil
}
