package mpserver

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/statedir"
)

const clientsFolder, grantsFile = "clients", "pcf-sessions.json"

// store is the state folder, with a file for each client.
type store string

// A certificate's name may hold any character, so the file's has its hash.
func (s store) pathOf(client string) string {
	return filepath.Join(string(s), clientsFolder, fmt.Sprintf("%.16x.json", sha256.Sum256([]byte(client))))
}

func write[T any](path string, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return statedir.WriteFile(path, data)
}

func read[T any](path string) (value T, err error) {
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return value, fmt.Errorf("read %s: %w; without that file its clients negotiate again", path, err)
	}
	return value, nil
}

func (s store) put(r record) error {
	if len(r.Dataflows) > 0 {
		return write(s.pathOf(r.Client), r)
	}
	if err := os.Remove(s.pathOf(r.Client)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s store) putGrants(grants []n5.Grant) error {
	return write(filepath.Join(string(s), grantsFile), grants)
}

func (s store) load() (records []record, grants []n5.Grant, err error) {
	folder := filepath.Join(string(s), clientsFolder)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, nil, fmt.Errorf("prepare the state folder: %w", err)
	}
	names, _ := fs.Glob(os.DirFS(folder), "*.json")
	for _, name := range names {
		r, err := read[record](filepath.Join(folder, name))
		if err != nil {
			return nil, nil, err
		}
		records = append(records, r)
	}
	grants, err = read[[]n5.Grant](filepath.Join(string(s), grantsFile))
	return records, grants, err
}
