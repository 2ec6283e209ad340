package node

import (
	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/tunnel"
)

// restoreTunnels lets the sessions' packets flow again before the engine has started. Each workflow then confirms or removes its tunnel.
func (n *node) restoreTunnels() error {
	incarnation, err := hostnet.Incarnation()
	if err != nil || n.obstacle(incarnation) != "" {
		return err
	}
	sessions, err := directory.StoredSessions(n.folder.Path(""))
	for _, id := range sessions {
		if spec, noted := directory.NotedTunnel(n.folder.Path(""), id); noted {
			// The workflow meets the same failure, and reports it.
			_ = n.drivers.Plane.Apply(tunnel.ID(id), spec)
		}
	}
	return err
}
