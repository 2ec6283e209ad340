package pttserver

import (
	"cmp"
	"context"
	"time"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// This file follows locations and roles for each REC, and tells its workflow only of who enters and who leaves.

// emergency is the part of a group that only a REC has.
type emergency struct {
	areas []*area
	// due are those who should take part. pending has the changes that the workflow lacks, with no alias for one who left.
	due, pending roster
	unsent       chan struct{}
	// following is set once due is this process's own finding, and no longer the workflow's.
	following bool
	// awaited took part before a restart. They stay until their role and location are known again.
	awaited roster
	// failure may be read once started is closed.
	started chan struct{}
	failure *refusal
}

// reconsiderLocked follows a change of a user's areas, aliases or service (FIS 4.3.6.3, 4.3.6.4, 4.3.6.6, 4.3.6.7).
func (s *Server) reconsiderLocked(id schemas.SIPURI) {
	for _, g := range s.recs {
		s.reconsiderInLocked(g, id)
	}
}

func (s *Server) reconsiderInLocked(g *group, id schemas.SIPURI) {
	g.following = true
	u := s.users[id]
	var alias schemas.SIPURI
	if u != nil {
		alias = s.addressedAsLocked(u, mcptt.REC, g.areas)
	}
	if id == g.Initiator.User {
		// Whoever raised it stays in it, wherever the train goes.
		own := s.aliases.Find(id, func(alias schemas.SIPURI, _ schemas.Role) bool { return alias == g.Initiator.Alias })
		alias = cmp.Or(own, alias)
	}
	if was := g.awaited[id]; was != "" && alias == "" && (u == nil || u.aliases == nil || !u.placed && u.aliases[was] != "") {
		return
	}
	if delete(g.awaited, id); alias == g.due[id] {
		return
	}
	if g.due[id], g.pending[id] = alias, alias; alias == "" {
		delete(g.due, id)
	}
	select {
	case g.unsent <- struct{}{}:
	default:
	}
}

// stopAwaiting drops those who have not come back. One that has, with its role but no fix, is still where it was.
func (s *Server) stopAwaiting(g *group) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id := range g.awaited {
		if u := s.users[id]; u == nil || u.aliases == nil {
			delete(g.awaited, id)
			s.reconsiderInLocked(g, id)
		}
	}
}

// forwardChanges sends one change at a time, so they keep their order. Those that come meanwhile go together.
func (s *Server) forwardChanges(g *group) {
	<-g.started
	for {
		s.mu.Lock()
		ended, changed, change := g.ended, g.changed, g.takePending()
		s.mu.Unlock()
		if ended {
			return
		}
		for len(change.Entered)+len(change.Left) > 0 && s.ctx.Err() == nil {
			if s.record(func(ctx context.Context) error { return s.Engine.Change(ctx, g.ID, change) }) == nil {
				break
			}
			time.Sleep(retryInterval)
		}
		select {
		case <-g.unsent:
		case <-changed:
		case <-s.ctx.Done():
			return
		}
	}
}

func (e *emergency) takePending() (change state.MembershipChange) {
	for _, m := range e.pending.members() {
		if m.Alias == "" {
			change.Left = append(change.Left, m.User)
		} else {
			change.Entered = append(change.Entered, m)
		}
	}
	clear(e.pending)
	return change
}
