// Package node wires a gateway together. The On-Board FRMCS and the Trackside Gateway differ only in their profile.
package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/worker"

	"github.com/frmcs/frmcs/activities"
	"github.com/frmcs/frmcs/internal/audit"
	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/drivers"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/workers/internal/api"
	"github.com/frmcs/frmcs/workers/internal/engine"
	"github.com/frmcs/frmcs/workers/internal/identity"
	"github.com/frmcs/frmcs/workflows"
)

// closingAllowance is what Close of Operation may take beyond T_DEREGISTRATION_TIMER.
const closingAllowance = time.Minute

type node struct {
	*process
	// life outlasts the caller's context, because Close of Operation still needs the drivers.
	life context.Context
	// term is nil with the embedded engine.
	term       *identity.Term
	settings   state.Settings
	operation  *operation
	workflows  *workflows.Client
	drivers    *drivers.Set
	background sync.WaitGroup
	cells      cells
}

func (n *node) runEmbedded(ctx context.Context) error {
	if err := n.readState(ctx); err != nil {
		return err
	}
	life := context.WithoutCancel(ctx)
	temporal, err := engine.Start(life, n.folder.Path(databaseFile), n.profile.Engine.UI, n.log)
	if err != nil {
		return err
	}
	return n.run(ctx, life, temporal)
}

// run closes the engine when it returns.
func (n *node) run(ctx, life context.Context, temporal *engine.Engine) error {
	life, end := context.WithCancel(life)
	n.life = life
	defer n.background.Wait()
	defer temporal.Close()
	defer end()
	if err := n.openOperation(temporal.Client); err != nil {
		return err
	}
	if err := n.startDrivers(); err != nil {
		return err
	}
	if n.drivers.Multipath != nil {
		defer n.drivers.Multipath.Close()
	}
	revocations, err := n.startCertificates()
	if err = errors.Join(err, n.serveProfiles()); err != nil {
		return err
	}
	w := n.newWorker(temporal)
	if err := w.Start(); err != nil {
		return fmt.Errorf("start the worker: %w", err)
	}
	defer w.Stop()
	if err := n.recover(ctx); err != nil {
		return fmt.Errorf("restore the gateway's workflows: %w", err)
	}
	n.watch()

	trail := audit.New(n.folder.Path("audit.log"))
	defer trail.Close()
	server, err := api.Start(api.Config{API: n.settings.API, Drivers: n.drivers, Workflows: n.workflows, Audit: trail, Log: n.log, CheckRoom: n.folder.CheckRoom, Persist: n.persist, Revocation: revocations}, n.security)
	if err != nil {
		return err
	}
	defer server.Close()
	defer n.drivers.Directory.Close()
	if err := n.keeper.Started(); err != nil {
		return err
	}
	n.background.Go(n.reloadOnRequest)
	n.log.Info("the gateway is running", "api", n.profile.API.Listen, "ui", temporal.UI)
	n.monitor.Serve(monitor.Subject{Sample: func(s *monitor.Samples) { s.Gateway(server.Status()) }, Probe: temporal.Probe, Lease: n.checkLease})

	if err := temporal.FollowClock(ctx); err != nil {
		return err
	}
	if suspended(ctx) {
		// What the drivers do as they close must not reach the workflows.
		temporal.Disconnect()
		n.log.Info("the operation is left open", "reason", context.Cause(ctx).Error())
		return nil
	}
	n.monitor.Enter(monitor.Closing, "")
	return n.closeOperation()
}

func (n *node) startDrivers() (err error) {
	d := n.drivers
	if d.Directory, err = directory.Open(n.folder.Path(""), n.profile.HostedIDs()); err != nil {
		return err
	}
	d.MC, d.Workflows, d.Served = mcclient.New(n.life, sipHandler{n}), n.workflows, n.served
	n.makeRadios()
	return n.startMultipath()
}

func (n *node) newWorker(temporal *engine.Engine) worker.Worker {
	w := worker.New(temporal.Client, n.operation.TaskQueue, worker.Options{
		Interceptors: []interceptor.WorkerInterceptor{activities.Interceptor(n.drivers.Directory.Recovered()), activities.StepLog(n.log), activities.StepTimer(n.monitor.Step)},
		// A task for the process before a restart goes to this one after this long.
		StickyScheduleToStartTimeout: time.Second,
		// A busy processor must not pass for a workflow that hangs.
		DeadlockDetectionTimeout: 30 * time.Second,
	})
	workflows.Register(w, n.settings.API)
	w.RegisterActivity(activities.New(n.drivers, n.log))
	return w
}

func (n *node) closeOperation() error {
	n.log.Info("closing the operation")
	if err := n.operation.change(func(r *record) { r.Open = false }); err != nil {
		n.log.Error("the end of the operation was not recorded", "error", err)
	}
	ctx, cancel := context.WithTimeout(n.life, n.drivers.Profile().Timers.Deregistration.Duration+closingAllowance)
	defer cancel()
	if err := n.workflows.CloseOperation(ctx); err != nil {
		return fmt.Errorf("the operation did not close in order: %w", err)
	}
	n.log.Info("the operation is closed")
	return nil
}

// persist repeats a call to a workflow until the engine takes it. A crash meanwhile is made up for by recovery.
func (n *node) persist(what string, call func(context.Context) error) {
	go func() {
		for {
			ctx, cancel := context.WithTimeout(n.life, 30*time.Second)
			err := call(ctx)
			cancel()
			if err == nil || n.life.Err() != nil {
				return
			}
			n.log.Error("the engine did not take a call", "call", what, "error", err)
			select {
			case <-time.After(time.Second):
			case <-n.life.Done():
				return
			}
		}
	}()
}
