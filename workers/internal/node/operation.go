package node

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"go.temporal.io/sdk/client"
	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/workflows"
)

const recoveriesAtOnce = 16

// record is operation.json or, with a cluster, part of the identity: what decides at the next start whether the workflows can go on.
type record struct {
	// Open is set from Start of Operation until Close of Operation begins.
	Open        bool   `json:"open"`
	Incarnation string `json:"incarnation"`
	// TaskQueue is new for each operation, so that no worker ever runs the workflows of an abandoned one.
	TaskQueue    string           `json:"taskQueue"`
	Applications []fffis.StaticID `json:"applications"`
	// Shape names what workflows refer to in the profile: radios, domains and MC IDs.
	Shape []string `json:"shape"`
	// NextShape is that of a profile that is being put in force. The workflows can go on under either.
	NextShape  []string   `json:"nextShape,omitempty"`
	LastDomain fffis.PLMN `json:"lastDomain,omitempty"`
}

type operation struct {
	// store returns once the record is durable.
	store func([]byte) error
	mu    sync.Mutex
	record
}

func (o *operation) change(edit func(*record)) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	edit(&o.record)
	data, err := json.Marshal(o.record)
	if err == nil {
		err = o.store(data)
	}
	return err
}

func (o *operation) lastDomain() fffis.PLMN {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.LastDomain
}

func shapeOf(profile *schemas.Gateway) []string {
	shape := []string{"home " + string(profile.HomeDomain)}
	for _, radio := range radiosOf(profile) {
		shape = append(shape, fmt.Sprintf("radio %s modem=%t", radio.Name, radio.Modem != nil))
	}
	for _, domain := range profile.Domains {
		shape = append(shape, "domain "+string(domain.PLMN))
	}
	for _, bearer := range bearersOf(profile) {
		shape = append(shape, "bearer "+string(bearer.Name))
	}
	for _, plmn := range multipathDomains(profile) {
		shape = append(shape, fmt.Sprintf("multipath %s device=%s", plmn, profile.Multipath.Device))
	}
	for _, app := range profile.Applications {
		shape = append(shape, fmt.Sprintf("application %s %s type=%s dual=%t", app.StaticID, app.CouplingMode, app.Type, app.DualMCID))
	}
	for _, network := range profile.Networks {
		shape = append(shape, "network "+string(network.RemoteID))
	}
	if profile.Manages(schemas.ManagementID) {
		shape = append(shape, "management")
	}
	return shape
}

// obstacle is why the recorded operation cannot go on, or empty.
func (n *node) obstacle(incarnation string) string {
	switch o := n.operation; {
	case !o.Open:
		return "the process ended while the operation was closing"
	case o.Incarnation != incarnation && n.term == nil:
		return "the host lost power or was restarted"
	case !slices.Equal(o.Shape, shapeOf(n.profile)) && !slices.Equal(o.NextShape, shapeOf(n.profile)):
		return "the profile's radios, domains or applications have changed"
	}
	return ""
}

// openOperation resumes the operation that a crash cut off, or abandons it and begins a new one.
func (n *node) openOperation(temporal client.Client) error {
	o := n.operation
	incarnation, err := hostnet.Incarnation()
	if err != nil {
		return err
	}
	n.workflows = workflows.NewClient(temporal, n.settings, o.TaskQueue)
	if err := n.adoptSessions(); err != nil {
		return err
	}
	reason := n.obstacle(incarnation)
	if reason == "" {
		n.log.Info("resuming the operation")
		return nil
	}
	if o.Open {
		n.log.Warn("the open operation is abandoned", "reason", reason)
	}
	if err := n.abandon(reason); err != nil {
		return fmt.Errorf("end the earlier operation: %w", err)
	}
	err = o.change(func(r *record) {
		r.Open, r.Incarnation, r.Applications, r.Shape = true, incarnation, n.profile.HostedIDs(), shapeOf(n.profile)
		r.NextShape, r.TaskQueue = nil, n.profile.Name+"-"+strings.ToLower(rand.Text()[:8])
	})
	n.workflows = workflows.NewClient(temporal, n.settings, o.TaskQueue)
	return err
}

// abandon needs to tell no peer: the domain finds the dialogs gone when their users register again.
func (n *node) abandon(reason string) error {
	sessions, err := directory.StoredSessions(n.folder.Path(""))
	for _, id := range sessions {
		n.drivers.Plane.Remove(tunnel.ID(id))
	}
	if err == nil {
		err = n.workflows.Abandon(n.life, slices.Concat(n.operation.Applications, n.profile.HostedIDs()), sessions, reason)
	}
	if err != nil {
		return err
	}
	return directory.Wipe(n.folder.Path(""))
}

// recover has each workflow put back what it owns, and starts those that do not run. Sessions come first, for their traffic's sake.
func (n *node) recover(ctx context.Context) error {
	sessions, err := directory.StoredSessions(n.folder.Path(""))
	if err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(recoveriesAtOnce)
	for _, id := range sessions {
		group.Go(func() error {
			err := n.workflows.RecoverSession(groupCtx, id)
			if state.SessionGone.Caused(err) {
				n.drivers.Plane.Remove(tunnel.ID(id))
				n.drivers.Directory.RemoveSession(id)
				return nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	n.drivers.Directory.MarkSessionsRecovered()
	group, groupCtx = errgroup.WithContext(ctx)
	group.SetLimit(recoveriesAtOnce)
	for _, id := range n.profile.HostedIDs() {
		group.Go(func() error { return n.workflows.EnsureApplication(groupCtx, traitsOf(n.profile, id)) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := n.workflows.EnsureGateway(ctx, n.profile.HostedIDs(), n.initialTransport()); err != nil {
		return err
	}
	if err := n.finishTakeOver(); err != nil {
		return err
	}
	n.drivers.Directory.MarkRecovered()
	if n.profile.API.ACME != nil {
		return n.workflows.KeepCertificate(ctx)
	}
	return nil
}

// traitsOf makes a network or the management an application that is always there to be called. A train's management stays with its home domain.
func traitsOf(profile *schemas.Gateway, id fffis.StaticID) state.Traits {
	app, isApplication := profile.Application(id)
	if profile.Manages(id) && profile.Kind == schemas.KindOnboard {
		return state.Traits{ID: id, Startup: true, Type: schemas.TypeIV}
	}
	if !isApplication {
		return state.Traits{ID: id, Startup: true, Incoming: true}
	}
	traits := state.Traits{ID: id, Category: app.AppCategory, Tight: app.CouplingMode == fffis.Tight, Startup: app.Startup, Incoming: app.IncomingSessions}
	if profile.Kind == schemas.KindOnboard {
		traits.Type, traits.ApplicableDomains, traits.DualMCID = app.Type, app.ApplicableDomains, app.DualMCID
	}
	return traits
}

func (n *node) initialTransport() state.Transport {
	transport := state.Transport{Serving: n.profile.StartDomain}
	if last := n.operation.lastDomain(); n.profile.Kind == schemas.KindOnboard {
		if _, known := n.profile.Domain(last); known {
			transport.Serving = last
		}
	}
	for _, radio := range radiosOf(n.profile) {
		transport.Radios = append(transport.Radios, state.Radio{Name: radio.Name, Modem: radio.Modem != nil, State: machines.RadioOff})
	}
	for _, bearer := range bearersOf(n.profile) {
		transport.Bearers = append(transport.Bearers, state.Link{Radio: bearer.Name})
	}
	return transport
}
