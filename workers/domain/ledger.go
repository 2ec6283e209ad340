package domain

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workflows"
)

const recoveriesAtOnce = 16

// ledger has an empty file for each REC that may be running. The engine's own list lags behind a crash.
type ledger struct {
	workflows.RECClient
	folder string
}

func (l ledger) path(group schemas.SIPURI) string {
	return filepath.Join(l.folder, mcdata.UserPart(group))
}

// Start notes the REC first, so that no workflow runs that a restart would miss.
func (l ledger) Start(ctx context.Context, rec state.REC) error {
	if err := statedir.Touch(l.path(rec.ID)); err != nil {
		return err
	}
	return l.RECClient.Start(ctx, rec)
}

func (l ledger) forget(rec state.REC) error {
	if err := os.Remove(l.path(rec.ID)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (l ledger) resume(ctx context.Context) error {
	if err := os.MkdirAll(l.folder, 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(l.folder)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(recoveriesAtOnce)
	for _, entry := range entries {
		group.Go(func() error {
			// A workflow's id has only the user part of its group's.
			id := schemas.SIPURI("sip:" + entry.Name())
			err := l.Recover(ctx, id)
			if state.SessionGone.Caused(err) {
				return l.forget(state.REC{Group: state.Group{ID: id}})
			}
			return err
		})
	}
	return group.Wait()
}
