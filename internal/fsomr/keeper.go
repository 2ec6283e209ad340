// Package fsomr is a gateway's profile management (TS 103 765-3 4.3): which profile is in force, what a new one changes,
// and how one travels from the trackside to a train.
package fsomr

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/frmcs/frmcs/internal/durable"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas"
)

const recordFormat = 1

// record is profile.json. It is replaced in one step, which is what makes an update whole or absent.
type record struct {
	Format int `json:"format"`
	// Current and Next are pushed profiles: the one in force, and one that waits for a start.
	Current json.RawMessage `json:"current,omitempty"`
	Next    json.RawMessage `json:"next,omitempty"`
	Dropped string          `json:"dropped,omitempty"`
}

// Keeper is safe for concurrent use.
type Keeper struct {
	file, dir, recordPath string

	mu     sync.Mutex
	record record
	// running is the profile in force. While it is on trial, proven is the one to fall back to.
	running, proven, next *schemas.Document
}

// Open picks the highest revision among a gateway's file and the profiles that were pushed to it. The file wins a tie.
func Open(file string, own *schemas.Document, recordPath string, log *slog.Logger) (*Keeper, error) {
	dir, err := filepath.Abs(filepath.Dir(file))
	if err != nil {
		return nil, err
	}
	k := &Keeper{file: file, dir: dir, recordPath: recordPath, running: own}
	data, err := os.ReadFile(recordPath)
	if errors.Is(err, fs.ErrNotExist) {
		return k, nil
	} else if err != nil {
		return nil, err
	}
	damage := json.Unmarshal(data, &k.record)
	if k.record.Format > recordFormat {
		return nil, fmt.Errorf("%s has format %d, and this release reads format %d", recordPath, k.record.Format, recordFormat)
	}
	current, currentErr := k.newerThan(own, &k.record.Current)
	k.running = cmp.Or(current, own)
	next, nextErr := k.newerThan(k.running, &k.record.Next)
	if damage = errors.Join(damage, currentErr, nextErr); damage != nil {
		log.Error("the pushed profile is damaged, so the gateway's file is in force", "reason", damage.Error(), "keptIn", recordPath+".damaged")
		k.running, k.record = own, record{}
		return k, durable.Commit(recordPath, recordPath+".damaged")
	}
	if next != nil {
		k.running, k.proven = next, k.running
	}
	if k.running != own {
		log.Warn("a pushed profile is in force, because the file's revision is lower", "revision", revisionOf(k.running), "file", file)
	}
	return k, nil
}

// newerThan forgets a stored profile that another has overtaken.
func (k *Keeper) newerThan(other *schemas.Document, stored *json.RawMessage) (*schemas.Document, error) {
	if *stored == nil {
		return nil, nil
	}
	doc, err := k.Parse(*stored)
	if err == nil && revisionOf(doc) <= revisionOf(other) {
		doc, *stored = nil, nil
	}
	return doc, err
}

func revisionOf(doc *schemas.Document) int64 {
	if doc == nil {
		return 0
	}
	return doc.Gateway().Revision
}

// Parse reads a profile as if it stood beside the gateway's file.
func (k *Keeper) Parse(profile []byte) (*schemas.Document, error) {
	doc, err := schemas.Parse("profile.json", k.dir, profile)
	if err == nil && doc.Gateway() == nil {
		return nil, fmt.Errorf("it is of kind %s, not a gateway's", doc.Kind())
	}
	return doc, err
}

// Running is the profile in force.
func (k *Keeper) Running() *schemas.Document {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.running
}

// Status is for the operator.
func (k *Keeper) Status() operator.ProfileStatus {
	k.mu.Lock()
	defer k.mu.Unlock()
	return operator.ProfileStatus{Revision: revisionOf(k.running), Pushed: k.record.Current != nil, Pending: revisionOf(k.next), Dropped: k.record.Dropped}
}

func (k *Keeper) storeLocked(next record) error {
	next.Format = recordFormat
	data, err := json.Marshal(next)
	if err == nil {
		err = durable.WriteFile(k.recordPath, data)
	}
	if err != nil {
		return fmt.Errorf("store the profile: %w", err)
	}
	k.record = next
	return nil
}

// Started ends the trial of a profile that had waited for a start.
func (k *Keeper) Started() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.proven == nil {
		return nil
	}
	k.proven = nil
	return k.storeLocked(record{Current: k.record.Next})
}

// FallBack drops a profile on trial that could not start. It reports whether there was one.
func (k *Keeper) FallBack(cause error) (bool, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.proven == nil {
		return false, nil
	}
	dropped := fmt.Sprintf("revision %d: %v", revisionOf(k.running), cause)
	k.running, k.proven = k.proven, nil
	return true, k.storeLocked(record{Current: k.record.Current, Dropped: dropped})
}

// Commit puts a profile in force. One from the file needs no copy, and ends those that were pushed.
func (k *Keeper) Commit(doc *schemas.Document, pushed bool) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	var stored record
	if pushed {
		stored.Current = doc.JSON()
	}
	err := k.storeLocked(stored)
	if err == nil {
		k.running, k.next = doc, nil
	}
	return err
}

// Defer keeps a pushed profile for the next start.
func (k *Keeper) Defer(doc *schemas.Document) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	err := k.storeLocked(record{Current: k.record.Current, Next: doc.JSON()})
	if err == nil {
		k.next = doc
	}
	return err
}
