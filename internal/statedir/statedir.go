// Package statedir opens a node's state folder: it locks it and checks its format.
package statedir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/durable"
)

// Format is the version of the folder's layout and of the workflow data in it.
const Format = 1

// Manifest is the content of state.json.
type Manifest struct {
	Format int    `json:"format"`
	Role   string `json:"role"`
	Node   string `json:"node"`
	// EngineSchema is the version of Temporal's SQLite schema, which the server does not upgrade by itself.
	EngineSchema string `json:"engineSchema,omitempty"`
}

// Dir is a locked state folder.
type Dir struct {
	path string
	lock *os.File
}

// Open creates or opens a folder for the node that want describes.
func Open(path string, want Manifest) (*Dir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("make the state folder: %w", err)
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("open the state folder: %w", err)
	}
	dir := &Dir{path: path, lock: lock}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		err = fmt.Errorf("another process is using the state folder %s: %w", path, err)
	} else {
		want.Format = Format
		err = dir.check(want)
	}
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

func (d *Dir) check(want Manifest) error {
	path := d.Path("state.json")
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if data, err = json.Marshal(want); err != nil {
			return err
		}
		return WriteFile(path, data)
	}
	var have Manifest
	if err == nil {
		err = json.Unmarshal(data, &have)
	}
	switch {
	case err != nil:
		return fmt.Errorf("read %s: %w", path, err)
	case have.Format != want.Format:
		return fmt.Errorf("%s has format %d, and this release reads format %d", path, have.Format, want.Format)
	case have.Role != want.Role || have.Node != want.Node:
		return fmt.Errorf("%s belongs to the %s node %q, not to the %s node %q", path, have.Role, have.Node, want.Role, want.Node)
	case have.EngineSchema != want.EngineSchema:
		return fmt.Errorf("%s has engine schema %s, and this release needs %s", path, have.EngineSchema, want.EngineSchema)
	}
	return nil
}

// Path is the path of a file in the folder.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Close releases the lock.
func (d *Dir) Close() error { return d.lock.Close() }

// WriteFile replaces a file so that a crash leaves the old content or the new, whole.
func WriteFile(path string, data []byte) error { return durable.WriteFile(path, data) }

// Commit renames a finished file into place and makes the new name durable.
func Commit(from, to string) error { return durable.Commit(from, to) }

// Touch makes an empty file durably, unless it exists.
func Touch(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), durable.SyncFolderOf(path))
}
