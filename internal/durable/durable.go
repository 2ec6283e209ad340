// Package durable writes files so that they outlast a crash or a power cut.
package durable

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// WriteFile replaces a file so that a crash leaves the old content or the new, whole.
func WriteFile(path string, data []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return Commit(file.Name(), path)
}

// Commit renames a finished file into place and makes the new name durable.
func Commit(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return SyncFolderOf(to)
}

// SyncFolderOf makes it durable that a file is there, or is gone.
func SyncFolderOf(path string) error {
	if runtime.GOOS == "windows" {
		// It cannot open a folder for writing.
		return nil
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
