package directory

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/frmcs/frmcs/internal/mailbox"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Adopt adds sessions that another host began to those that StoredSessions lists.
func Adopt(root string, ids []fffis.SessionID) error {
	folder := filepath.Join(root, sessionsFolder)
	err := os.MkdirAll(folder, 0o700)
	for _, id := range ids {
		if err == nil {
			err = statedir.Touch(filepath.Join(folder, string(id)))
		}
	}
	if err != nil {
		return fmt.Errorf("store the sessions of the former host: %w", err)
	}
	return nil
}

// AdoptStream gives an application that had its event stream at another host a mailbox, so that events wait for it here.
func (d *Directory) AdoptStream(id fffis.StaticID) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	app := d.apps[id]
	if app.box != nil || app.context.DynamicID == "" || app.context.Stream == 0 {
		return nil
	}
	box, err := mailbox.Open(filepath.Join(d.root, eventsFolder, boxName(id, app.context.DynamicID)))
	if err == nil {
		app.box, app.boxOwner = box, app.context.DynamicID
	}
	return err
}
