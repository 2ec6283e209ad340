package pttserver

import (
	"crypto/rand"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// A report that is older than the last by up to this much was overtaken. By more, the client's clock has stepped back.
	overtaking = 10 * time.Second
	// refreshTime is how long a controller waits for a fresh location before it gets the last one.
	refreshTime = 3 * time.Second
)

type locating struct {
	user     *user
	reported chan struct{}
}

// takeReport takes the location in a request, if it has one. Only a change of areas goes any further.
func (s *Server) takeReport(u *user, info *mcptt.LocationInfo) {
	if info == nil || info.Report == nil {
		return
	}
	location := info.Report.Location
	if location.Time.IsZero() {
		location.Time = time.Now()
	}
	areas, known := s.areas.at(location)
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiting := s.locating[info.Report.RequestID]; waiting.user == u {
		close(waiting.reported)
		delete(s.locating, info.Report.RequestID)
	}
	overtaken := u.location != nil && location.Time.Before(u.location.Time) && u.location.Time.Sub(location.Time) <= overtaking
	if overtaken || s.users[u.id] != u || location.GNSS == nil && location.Cell == "" {
		return
	}
	if u.location = &location; known && (!u.placed || !slices.Equal(areas, u.areas)) {
		u.moveTo(areas)
		u.placed = true
		s.reconsiderLocked(u.id)
	}
}

// locate is the client-triggered one-time location report (FIS 3.2.2.1.5). The report follows the 200 in a MESSAGE.
func (s *Server) locate(asker *user, r *sipnet.Request, request mcptt.LocationRequest, targets []schemas.SIPURI) *refusal {
	target, refused := s.locationTarget(asker, targets)
	if refused != nil {
		return refused
	}
	if request.Refresh {
		s.refreshLocation(target)
	}
	s.mu.Lock()
	location := target.location
	s.mu.Unlock()
	if location == nil {
		return &refusal{status: sip.StatusTemporarilyUnavailable, reason: string(target.id) + " has reported no location"}
	}
	r.Reply(sip.StatusOK)
	_ = s.tell(asker.id, mcptt.Body{Location: &mcptt.LocationInfo{Report: &mcptt.LocationReport{Location: *location, RequestID: request.ID, User: target.id}}})
	return nil
}

func (s *Server) locationTarget(asker *user, targets []schemas.SIPURI) (*user, *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.aliases.Granting(asker.id, schemas.Locate) == "":
		return nil, forbid(mcptt.WarningNoLocating, "no active alias has the right %s", schemas.Locate)
	case len(targets) != 1:
		return nil, forbid(mcptt.WarningLocationTarget, "the resource list must have one entry")
	case s.users[targets[0]] != nil:
		return s.users[targets[0]], nil
	}
	holders := s.aliases.Holders(targets[0])
	if len(holders) == 0 {
		return nil, forbid(mcptt.WarningLocationTarget, "%.300s is no user in service and no active alias", targets[0])
	}
	return s.users[holders[len(holders)-1]], nil
}

func (s *Server) refreshLocation(target *user) {
	id, reported := rand.Text(), make(chan struct{})
	s.mu.Lock()
	s.locating[id] = locating{target, reported}
	s.mu.Unlock()
	failed := make(chan struct{})
	go func() {
		if s.tell(target.id, mcptt.Body{Location: &mcptt.LocationInfo{Request: &mcptt.LocationRequest{ID: id}}}) != nil {
			close(failed)
		}
	}()
	select {
	case <-reported:
	case <-failed:
	case <-time.After(refreshTime):
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.locating, id)
}
