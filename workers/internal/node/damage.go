package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/frmcs/frmcs/internal/durable"
	"github.com/frmcs/frmcs/workers/internal/engine"
)

const databaseFile, operationFile = "engine.db", "operation.json"

// readState reads operation.json and checks the database. If either is damaged, both are kept aside and a new operation begins:
// without the record nothing would end the old workflows, and without the workflows there is nothing to resume.
func (n *node) readState(ctx context.Context) error {
	path := n.folder.Path(operationFile)
	o := &operation{store: func(data []byte) error { return durable.WriteFile(path, data) }}
	n.operation = o
	var damage error
	switch data, err := os.ReadFile(path); {
	case err == nil:
		if err := json.Unmarshal(data, &o.record); err != nil {
			damage = fmt.Errorf("operation.json is damaged: %w", err)
		}
	case !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("read %s: %w", path, err)
	}
	if err := n.restoreTunnels(); err != nil {
		return err
	}
	database := n.folder.Path(databaseFile)
	switch err := engine.Check(ctx, database); {
	case errors.Is(err, fs.ErrNotExist):
		if o.Open {
			damage = errors.New("the engine's database is missing")
		}
	case errors.Is(err, engine.ErrDamaged):
		damage = err
	case err != nil:
		return err
	}
	if damage == nil {
		return nil
	}
	// The record goes last, so that a crash in between finds the database missing.
	folder, err := n.folder.KeepAside(append(engine.Files(database), path)...)
	if err != nil {
		return fmt.Errorf("%w, and it cannot be kept aside: %w", damage, err)
	}
	n.log.Error("the state is damaged, so a new operation begins", "reason", damage.Error(), "keptIn", folder)
	o.record = record{LastDomain: o.LastDomain}
	return nil
}
