package fsomr

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/durable"
)

const (
	// MaxOnTheirWay is how many profiles a gateway holds in its spool, and serves at once.
	MaxOnTheirWay = 256
	// An update takes minutes at most, so an older file is one that a crash left.
	spoolLife = time.Hour
)

// Spool is the folder where profiles wait during their workflows, which would otherwise have them in their histories.
type Spool string

func (s Spool) path(id uuid.UUID) string { return filepath.Join(string(s), id.String()) }

// Put stores or replaces a profile.
func (s Spool) Put(id uuid.UUID, content []byte) error {
	if err := os.MkdirAll(string(s), 0o700); err != nil {
		return err
	}
	files, err := os.ReadDir(string(s))
	if err != nil {
		return err
	}
	files = slices.DeleteFunc(files, func(file fs.DirEntry) bool {
		info, err := file.Info()
		return err == nil && time.Since(info.ModTime()).Abs() > spoolLife && os.Remove(filepath.Join(string(s), file.Name())) == nil
	})
	if len(files) >= MaxOnTheirWay {
		return fmt.Errorf("%d profiles are on their way already", MaxOnTheirWay)
	}
	return durable.WriteFile(s.path(id), content)
}

// Get reads one.
func (s Spool) Get(id uuid.UUID) ([]byte, error) { return os.ReadFile(s.path(id)) }

// Remove leaves a file that will not go to Put.
func (s Spool) Remove(id uuid.UUID) { _ = os.Remove(s.path(id)) }
