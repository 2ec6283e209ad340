package node

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"go.temporal.io/sdk/worker"

	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/workers/internal/engine"
	"github.com/frmcs/frmcs/workers/internal/identity"
)

// sweepAfter are the pauses before the cluster's list of sessions, which lags, is read again.
var sweepAfter = []time.Duration{2 * time.Second, 10 * time.Second, time.Minute}

// runIn runs the node on a cluster. When the term lapses it stops as a crash would stop it, but for its tunnels.
func (n *node) runIn(ctx context.Context, cluster *engine.Cluster, term *identity.Term) error {
	n.term, n.operation = term, &operation{store: term.Store}
	if stored := term.Operation(); stored != nil {
		if err := json.Unmarshal(stored, &n.operation.record); err != nil {
			return fmt.Errorf("read the operation's record in the cluster: %w", err)
		}
	}
	temporal, err := cluster.ConnectWhile(term.Valid, term.Check)
	if err != nil {
		return err
	}
	// The next worker of this process must read each workflow from the cluster.
	defer worker.PurgeStickyWorkflowCache()
	ctx, lapse := context.WithCancelCause(ctx)
	defer lapse(nil)
	defer context.AfterFunc(term.Valid, func() {
		temporal.Disconnect()
		n.monitor.Enter(monitor.NoCluster, identity.ErrLapsed.Error())
		lapse(identity.ErrLapsed)
	})()
	return n.run(ctx, term.Valid, temporal)
}

func (n *node) checkLease() error {
	if n.term == nil {
		return nil
	}
	return n.term.Check()
}

// adoptSessions learns of the sessions that another host began.
func (n *node) adoptSessions() error {
	if n.term == nil {
		return nil
	}
	running, err := n.workflows.RunningSessions(n.life)
	if err != nil {
		return err
	}
	return directory.Adopt(n.folder.Path(""), running)
}

func (n *node) finishTakeOver() error {
	if n.term == nil {
		return nil
	}
	for _, id := range n.profile.HostedIDs() {
		if err := n.drivers.Directory.AdoptStream(id); err != nil {
			return err
		}
	}
	n.background.Go(func() {
		for _, pause := range sweepAfter {
			select {
			case <-time.After(pause):
				n.persist("look for sessions that the cluster listed late", n.sweep)
			case <-n.life.Done():
				return
			}
		}
	})
	return nil
}

func (n *node) sweep(ctx context.Context) error {
	running, err := n.workflows.RunningSessions(ctx)
	for _, id := range running {
		if _, known := n.drivers.Directory.Session(id); known {
			continue
		}
		err := n.workflows.RecoverSession(ctx, id)
		if session, found := n.drivers.Directory.Session(id); found && err == nil {
			// It has missed the order to move to this host's address.
			if user := n.drivers.Directory.Application(session.App).Client.Current; user.InService() {
				err = n.workflows.Follow(ctx, id, state.Follow{User: *user})
			}
		}
		if err != nil && !state.SessionGone.Caused(err) {
			return err
		}
	}
	return err
}
