package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"go.temporal.io/sdk/worker"

	"github.com/frmcs/frmcs/internal/drivers"
	"github.com/frmcs/frmcs/internal/fsomr"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/release"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/workers"
	"github.com/frmcs/frmcs/workers/internal/api"
	"github.com/frmcs/frmcs/workers/internal/engine"
	"github.com/frmcs/frmcs/workers/internal/identity"
)

// workflowsInMemory bounds the memory that idle sessions take. One that is left out is replayed from its history when it is needed.
const workflowsInMemory = 256

// process is what outlasts a node. On a cluster it makes a new one for each term in which it holds its identity.
type process struct {
	options workers.Options
	log     *slog.Logger
	// profile is the one that the node began with. drivers.Set has the one in force.
	profile  *schemas.Gateway
	security api.Security
	keeper   *fsomr.Keeper
	folder   *statedir.Dir
	monitor  *monitor.Monitor
}

// Run runs a gateway until ctx ends, and then closes its operation, unless it is suspended.
func Run(ctx context.Context, kind schemas.Kind, options workers.Options) (err error) {
	p := &process{options: options, log: options.Logger()}
	own, err := schemas.Read(options.Profile)
	if err == nil && own.Kind() != kind {
		_, err = schemas.LoadGateway(options.Profile, kind)
	}
	if err != nil {
		return err
	}
	if p.folder, err = statedir.Open(options.State, statedir.Manifest{Role: string(kind), Node: own.Gateway().Name, EngineSchema: engine.Schema}); err != nil {
		return err
	}
	defer p.folder.Close()
	if err := p.folder.CheckRoom(); err != nil {
		return fmt.Errorf("%s: %w: free some space, or start on another folder", options.State, err)
	}
	if p.keeper, err = fsomr.Open(options.Profile, own, p.folder.Path("profile.json"), p.log); err != nil {
		return err
	}
	if p.monitor, err = monitor.Start(options.Monitor, p.log); err != nil {
		return err
	}
	defer p.monitor.Close()
	// The SDK would otherwise hash the whole binary, which takes half a second of each start.
	worker.SetBinaryChecksum("frmcs@" + release.Version())
	worker.SetStickyWorkflowCacheSize(workflowsInMemory)
	for {
		err := p.runProfile(ctx)
		if err == nil || ctx.Err() != nil {
			return err
		}
		onTrial, storeErr := p.keeper.FallBack(err)
		if !onTrial {
			return err
		}
		p.log.Error("a pushed profile did not start, so the one before it is in force again", "reason", errors.Join(err, storeErr).Error())
	}
}

func (p *process) runProfile(ctx context.Context) (err error) {
	p.profile = p.keeper.Running().Gateway()
	if p.security, err = checkReferences(p.profile); err != nil {
		return fmt.Errorf("%s: %w", p.options.Profile, err)
	}
	if cluster := p.clusterSettings(); cluster != nil {
		return p.contend(ctx, *cluster)
	}
	return p.onHost(func(network hostNetwork) error { return p.newNode(network).runEmbedded(ctx) })
}

// suspended reports whether ctx has ended for a reason that leaves the operation open.
func suspended(ctx context.Context) bool {
	return errors.Is(context.Cause(ctx), workers.ErrSuspend) || errors.Is(context.Cause(ctx), identity.ErrLapsed)
}

// hostNetwork is what carries the sessions' packets.
type hostNetwork struct {
	host  *hostnet.Host
	plane *tunnel.Plane
}

func (p *process) onHost(work func(hostNetwork) error) error {
	host, device, err := hostnet.Open(p.profile)
	if err != nil {
		return err
	}
	settings := p.profile.UserPlane
	plane, err := tunnel.New(device, tunnel.Config{VirtualPools: settings.VirtualPools, FirstPort: settings.FirstPort, LastPort: settings.LastPort})
	if err != nil {
		return errors.Join(err, host.Close())
	}
	return errors.Join(work(hostNetwork{host, plane}), plane.Close(), host.Close())
}

func (p *process) newNode(network hostNetwork) *node {
	p.profile = p.keeper.Running().Gateway()
	profile := p.profile
	n := &node{
		process: p, drivers: &drivers.Set{Host: network.host, Plane: network.plane},
		settings: state.Settings{Node: profile.Name, API: fffis.TSapp, Home: profile.HomeDomain, Timers: profile.Timers, Multipath: multipathDomains(profile)},
	}
	n.drivers.SetProfile(profile)
	n.drivers.Spool, n.drivers.Profiles = fsomr.Spool(p.folder.Path("spool")), profiles{n}
	if profile.Kind == schemas.KindOnboard {
		n.settings.API = fffis.OBapp
	}
	return n
}
