package directory

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const noteVersion = 1

// note is what an established session's marker holds. It only lets traffic flow before the session's workflow has
// had its turn after a crash. So it is not synced, and one that is missing or broken is no error.
type note struct {
	Version int         `json:"version"`
	Tunnel  tunnel.Spec `json:"tunnel"`
}

func tunnelOf(s state.Session) *tunnel.Spec {
	if s.State != machines.Established || s.Connection == nil {
		return nil
	}
	return &s.Connection.Tunnel
}

// noteTunnel follows a session from one state to the next. A session that was not listed may have a note from before a crash.
func (d *Directory) noteTunnel(before, now state.Session) {
	spec := tunnelOf(now)
	if before.ID != "" && reflect.DeepEqual(tunnelOf(before), spec) {
		return
	}
	file, err := os.OpenFile(d.marker(now.ID), os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return
	}
	defer file.Close()
	if spec != nil {
		_ = json.NewEncoder(file).Encode(note{noteVersion, *spec})
	}
}

// NotedTunnel is the tunnel that a session had when it was last published, by this process or the one before it.
func NotedTunnel(root string, id fffis.SessionID) (tunnel.Spec, bool) {
	var n note
	data, err := os.ReadFile(filepath.Join(root, sessionsFolder, string(id)))
	if err != nil || json.Unmarshal(data, &n) != nil {
		return tunnel.Spec{}, false
	}
	return n.Tunnel, n.Version == noteVersion
}
