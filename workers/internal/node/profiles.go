package node

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/fsomr"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// profiles puts new profiles in force, for the workflow that updates them. Only one such workflow runs at a time.
type profiles struct{ *node }

// Check spools the profile as it was checked, so that a file that changes meanwhile is not applied unseen.
func (p profiles) Check(u state.ProfileUpdate) (uuid.UUID, error) {
	doc, err := p.read(u)
	if err == nil {
		_, err = checkReferences(doc.Gateway())
	}
	if err != nil {
		return uuid.Nil, err
	}
	checked := uuid.New()
	return checked, p.drivers.Spool.Put(checked, doc.JSON())
}

func (p profiles) read(u state.ProfileUpdate) (*schemas.Document, error) {
	if !u.Pushed {
		return p.keeper.Reread()
	}
	signed, err := p.drivers.Spool.Get(u.ID)
	if err != nil {
		return nil, err
	}
	return p.keeper.Admit(envelope.Signed(signed))
}

// Apply can be repeated from any point: the keeper's one write decides which profile is in force, and the rest follows that.
func (p profiles) Apply(ctx context.Context, u state.ProfileUpdate) (outcome operator.ProfileOutcome, err error) {
	checked, err := p.drivers.Spool.Get(u.ID)
	if err != nil {
		return outcome, err
	}
	next, err := p.keeper.Parse(checked)
	if err != nil {
		return outcome, err
	}
	plan := fsomr.PlanFor(p.keeper.Running(), next)
	outcome = operator.ProfileOutcome{Result: operator.Applied, Revision: next.Gateway().Revision}
	if len(plan.Waiting) > 0 {
		if outcome.Result, outcome.Waiting = operator.Pending, plan.Waiting; u.Pushed {
			err = p.keeper.Defer(next)
		}
		return outcome, err
	}
	outcome.Ended = plan.Leaving
	if err = p.makeWay(ctx, next.Gateway(), plan.Leaving); err == nil {
		err = p.keeper.Commit(next, u.Pushed)
	}
	return outcome, errors.Join(err, p.follow(ctx, p.keeper.Running().Gateway()))
}

// makeWay ends the applications that leave, and only then lets the operation resume under either profile.
func (p profiles) makeWay(ctx context.Context, next *schemas.Gateway, leaving []fffis.StaticID) error {
	running := p.drivers.Profile().HostedIDs()
	if len(leaving) > 0 {
		staying := slices.DeleteFunc(slices.Clone(running), func(id fffis.StaticID) bool { return slices.Contains(leaving, id) })
		if err := p.workflows.SetRoster(ctx, staying, leaving); err != nil {
			return err
		}
	}
	return p.operation.change(func(r *record) { r.NextShape, r.Applications = shapeOf(next), slices.Concat(running, next.HostedIDs()) })
}

// follow brings the drivers and the workflows in line with the profile in force.
func (p profiles) follow(ctx context.Context, profile *schemas.Gateway) error {
	for _, id := range profile.HostedIDs() {
		p.drivers.Directory.Add(id)
	}
	p.drivers.SetProfile(profile)
	p.workflows.SetTimers(profile.Timers)
	for _, id := range profile.HostedIDs() {
		if err := p.workflows.Configure(ctx, traitsOf(profile, id), p.drivers.Directory.Application(id).Context.Stream); err != nil {
			return err
		}
	}
	if err := p.workflows.SetRoster(ctx, profile.HostedIDs(), nil); err != nil {
		return err
	}
	return p.operation.change(func(r *record) { r.Shape, r.NextShape, r.Applications = shapeOf(profile), nil, profile.HostedIDs() })
}

// reloadOnRequest serves Options.Reload. The workflow logs the outcome.
func (n *node) reloadOnRequest() {
	for {
		select {
		case <-n.options.Reload:
			if _, err := n.workflows.UpdateProfile(n.life, state.ProfileUpdate{ID: uuid.New()}); err != nil {
				n.log.Error("the profile was not read again", "error", state.Describe(err))
			}
		case <-n.life.Done():
			return
		}
	}
}

func (p profiles) Status() operator.ProfileStatus { return p.keeper.Status() }
