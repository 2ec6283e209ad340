package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"go.temporal.io/api/serviceerror"

	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/floating"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers/internal/engine"
	"github.com/frmcs/frmcs/workers/internal/identity"
	"github.com/frmcs/frmcs/workflows"
)

var errDeposed = errors.New("another node has had the identity")

// contender is a Trackside Gateway on a cluster. It is a standby until it holds its name there.
type contender struct {
	*process
	settings schemas.Cluster
	cluster  *engine.Cluster
	seat     identity.Seat
	told     monitor.Health
}

// clusterSettings returns nil for the embedded engine.
func (p *process) clusterSettings() *schemas.Cluster {
	if p.profile.Engine.Cluster == nil && p.profile.Kind == schemas.KindTrackside && engine.ClusterInEnvironment() {
		return &schemas.Cluster{Lease: schemas.Duration{Duration: schemas.DefaultLease}}
	}
	return p.profile.Engine.Cluster
}

func (p *process) contend(ctx context.Context, settings schemas.Cluster) error {
	cluster, err := engine.FindCluster(settings, p.log)
	if err != nil {
		return fmt.Errorf("%s: %w", p.options.Profile, err)
	}
	self, err := p.describeSelf()
	if err != nil {
		return err
	}
	// The embedded engine, if the node ever goes back to it, must not resume what it had before the cluster.
	if err := os.Remove(p.folder.Path(operationFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	c := &contender{process: p, settings: settings, cluster: cluster}
	c.seat = identity.Seat{Namespace: cluster.Namespace, Node: p.profile.Name, Self: self, Lease: settings.Lease.Duration}
	defer c.disconnect()
	for {
		term, err := c.awaitTerm(ctx, false)
		if term == nil {
			return err
		}
		if err := c.hold(ctx, term); !errors.Is(err, errDeposed) {
			return err
		}
		c.log.Warn("the identity is lost, and the tunnels are closed")
	}
}

// describeSelf names the locked folder within this boot and network namespace. A copy of the folder is another place.
func (p *process) describeSelf() (identity.Contender, error) {
	var folder syscall.Stat_t
	incarnation, err := hostnet.Incarnation()
	host, nameErr := os.Hostname()
	err = errors.Join(err, nameErr, syscall.Stat(p.folder.Path(""), &folder))
	return identity.Contender{Host: host + ":" + p.folder.Path(""), Place: fmt.Sprintf("%s/%d/%d", incarnation, folder.Dev, folder.Ino)}, err
}

func (c *contender) disconnect() {
	if c.seat.Close(); c.seat.Client != nil {
		c.seat.Client.Close()
	}
}

func (c *contender) try(ctx context.Context) (*identity.Term, error) {
	if c.seat.Client == nil {
		ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		connected, err := c.cluster.Connect(ctx)
		if err != nil {
			return nil, err
		}
		c.seat.Client = connected.Client
	}
	return c.seat.Try(ctx)
}

// awaitTerm returns no term once ctx ends. With orYield it gives up when another node holds the identity.
func (c *contender) awaitTerm(ctx context.Context, orYield bool) (*identity.Term, error) {
	defer func() { c.told = monitor.Health{} }()
	for {
		term, err := c.try(ctx)
		_, held := errors.AsType[*identity.HeldError](err)
		switch {
		case err == nil:
			c.log.Info("the identity is held here", "cluster", c.cluster.Address, "namespace", c.cluster.Namespace, "before", term.Previous.Host)
			if term.Previous.Place == c.seat.Self.Place {
				return term, nil
			}
			if err := directory.Wipe(c.folder.Path("")); err != nil {
				return nil, errors.Join(err, term.Release(false))
			}
			return term, nil
		case held && orYield:
			return nil, nil
		case held:
			c.report(monitor.Standby, "standing by", err)
		case errors.Is(err, identity.ErrNotYet), ctx.Err() != nil:
		case !orYield && adviceFor(err) != "":
			return nil, fmt.Errorf("the cluster at %s refuses the gateway: %w; %s", c.cluster.Address, err, adviceFor(err))
		default:
			c.report(monitor.NoCluster, "waiting for the cluster", err)
		}
		if identity.Pause(ctx) != nil {
			return nil, nil
		}
	}
}

// adviceFor is empty for a fault that may pass.
func adviceFor(err error) string {
	_, denied := errors.AsType[*serviceerror.PermissionDenied](err)
	_, noNamespace := errors.AsType[*serviceerror.NamespaceNotFound](err)
	_, invalid := errors.AsType[*serviceerror.InvalidArgument](err)
	switch {
	case denied:
		return "check that engine.cluster.apiKey or TEMPORAL_API_KEY may write to the namespace"
	case noNamespace, invalid && strings.Contains(err.Error(), "search attribute"):
		return "check the namespace's name, and run `frmcs cluster prepare`"
	}
	return ""
}

func (c *contender) report(phase monitor.Phase, message string, reason error) {
	if c.told.Phase != phase {
		c.log.Warn(message, "reason", reason.Error())
	}
	c.told = monitor.Health{Phase: phase, Detail: reason.Error()}
	c.monitor.Enter(phase, c.told.Detail)
}

// hold runs the gateway, and releases the identity only when nothing of it is left on this host.
func (c *contender) hold(ctx context.Context, term *identity.Term) (err error) {
	defer func() {
		switch {
		case errors.Is(err, errDeposed):
			term.Drop()
		case term.Valid.Err() == nil:
			if err := term.Release(err == nil && !suspended(ctx)); err != nil {
				c.log.Warn("the next holder must wait for the lease", "error", err)
			}
		}
	}()
	held, confirm := context.WithoutCancel(ctx), func(context.Context) {}
	if c.settings.FloatingAddresses {
		network := c.profile.ApplicationNetwork
		addresses, err := floating.Take(term.Valid, network.Interface, network.Addresses, identity.Margin(term.Lease()))
		if err != nil {
			return err
		}
		defer addresses.Close()
		held, confirm = addresses.Held, addresses.Confirm
	}
	return c.onHost(func(network hostNetwork) error {
		for {
			stop := context.AfterFunc(held, term.Drop)
			err := c.newNode(network).runIn(ctx, c.cluster, term)
			if stop(); ctx.Err() != nil || term.Valid.Err() == nil && !workflows.Unanswered(err) {
				return err
			}
			term.Drop()
			next, err := c.regain(ctx, held)
			if next == nil {
				return err
			}
			if term = next; term.Previous.Place != c.seat.Self.Place {
				return errDeposed
			}
			confirm(term.Valid)
		}
	})
}

// regain waits with the tunnels open, because the node cannot tell whether the cluster is down or has chosen another.
// If it has, the trains and the applications send their packets there, and these tunnels get none.
func (c *contender) regain(ctx, held context.Context) (*identity.Term, error) {
	c.log.Warn("the identity is not confirmed: only the tunnels go on")
	c.monitor.Enter(monitor.NoCluster, identity.ErrLapsed.Error())
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(held, cancel)()
	if held.Err() != nil {
		return nil, errDeposed
	}
	term, err := c.awaitTerm(waiting, true)
	if term == nil && err == nil && ctx.Err() == nil {
		return nil, errDeposed
	}
	return term, err
}
