package domain

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/worker"

	"github.com/frmcs/frmcs/activities"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/pttserver"
	"github.com/frmcs/frmcs/internal/release"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers/internal/engine"
	"github.com/frmcs/frmcs/workflows"
)

// voice is the MCPTT server, with the engine that runs its RECs. The zero value is a domain without voice.
type voice struct {
	server *pttserver.Server
	engine *engine.Engine
	// undo has what close does, last first.
	undo []func()
}

// start returns once the RECs of the process before are back in the server.
func (v *voice) start(ctx context.Context, config pttserver.Config, state string, watch *monitor.Monitor) error {
	profile, log := config.Profile, config.Log
	folder, err := v.openFolder(state, profile.Name, log)
	if err != nil {
		return err
	}
	database := folder.Path("engine.db")
	if err := checkDatabase(ctx, folder, database, log); err != nil {
		return err
	}
	worker.SetBinaryChecksum("frmcs@" + release.Version())
	if v.engine, err = engine.Start(context.WithoutCancel(ctx), database, profile.Voice.UI, log); err != nil {
		return err
	}
	v.undo = append(v.undo, func() { _ = v.engine.Close() })
	recs := ledger{workflows.NewRECClient(v.engine.Client, profile.Name), folder.Path("recs")}
	config.Engine = recs
	v.server = pttserver.New(ctx, config)
	w := worker.New(v.engine.Client, profile.Name, worker.Options{
		Interceptors:                 []interceptor.WorkerInterceptor{activities.StepLog(log), activities.StepTimer(watch.Step)},
		StickyScheduleToStartTimeout: time.Second, DeadlockDetectionTimeout: 30 * time.Second,
	})
	workflows.RegisterDomain(w)
	w.RegisterActivity(&activities.Domain{Apply: v.server.Apply, Forget: recs.forget})
	if err := w.Start(); err != nil {
		return fmt.Errorf("start the worker: %w", err)
	}
	v.undo = append(v.undo, w.Stop)
	if err := recs.resume(ctx); err != nil {
		return fmt.Errorf("resume the RECs: %w", err)
	}
	log.Info("voice is on", "recs", v.server.Status().RECs, "ui", v.engine.UI)
	return nil
}

func (v *voice) openFolder(path, node string, log *slog.Logger) (folder *statedir.Dir, err error) {
	if path == "" {
		log.Warn("there is no state folder, so a restart ends all RECs: give one with --state")
		if path, err = os.MkdirTemp("", "frmcs-domain-"); err != nil {
			return nil, fmt.Errorf("voice needs --state or a temporary folder: %w", err)
		}
		v.undo = append(v.undo, func() { _ = os.RemoveAll(path) })
	}
	if folder, err = statedir.Open(path, statedir.Manifest{Role: string(schemas.KindDomain), Node: node, EngineSchema: engine.Schema}); err != nil {
		return nil, err
	}
	v.undo = append(v.undo, func() { _ = folder.Close() })
	if err := folder.CheckRoom(); err != nil {
		return nil, fmt.Errorf("%s: %w: free some space, or start on another folder", path, err)
	}
	return folder, nil
}

// checkDatabase keeps a damaged one aside: a domain that can take new emergencies is worth more than the old ones.
func checkDatabase(ctx context.Context, folder *statedir.Dir, database string, log *slog.Logger) error {
	damage := engine.Check(ctx, database)
	if errors.Is(damage, fs.ErrNotExist) {
		return nil
	}
	if !errors.Is(damage, engine.ErrDamaged) {
		return damage
	}
	kept, err := folder.KeepAside(engine.Files(database)...)
	if err != nil {
		return fmt.Errorf("%w, and it cannot be kept aside: %w", damage, err)
	}
	log.Error("the state is damaged, so the RECs in it are lost", "reason", damage.Error(), "keptIn", kept)
	return nil
}

// close leaves the RECs open, for the next process on the folder.
func (v *voice) close() {
	for _, undo := range slices.Backward(v.undo) {
		undo()
	}
}

func (v *voice) status() *pttserver.Status {
	if v.server == nil {
		return nil
	}
	return new(v.server.Status())
}

func (v *voice) probe(ctx context.Context) error {
	if v.engine == nil {
		return nil
	}
	return v.engine.Probe(ctx)
}
