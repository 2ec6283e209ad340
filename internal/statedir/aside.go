package statedir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/frmcs/frmcs/internal/durable"
)

// asideKept bounds the space that a failing disk can fill with damaged files.
const asideKept = 3

// KeepAside moves those of the files that exist into a new folder under damaged/, and returns that folder.
func (d *Dir) KeepAside(paths ...string) (string, error) {
	root := d.Path("damaged")
	if err := os.MkdirAll(root, 0o700); err != nil {
		return "", err
	}
	earlier, err := os.ReadDir(root)
	if err != nil {
		return "", err
	}
	for _, old := range earlier[:max(0, len(earlier)-asideKept+1)] {
		if err := os.RemoveAll(filepath.Join(root, old.Name())); err != nil {
			return "", err
		}
	}
	folder, err := os.MkdirTemp(root, time.Now().UTC().Format("20060102T150405.000000Z-"))
	if err != nil {
		return "", err
	}
	for _, path := range paths {
		if err := Commit(path, filepath.Join(folder, filepath.Base(path))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	return folder, durable.SyncFolderOf(root)
}
