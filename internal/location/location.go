// Package location makes the reports of the location channel (FFFIS 9.11.3), and notices when the train
// enters an area. Positions stay here and never reach a workflow.
package location

import (
	"slices"
	"sync"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"
	"github.com/paulmach/orb/planar"

	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// fixLifetime is how long a fix stands when the receiver falls silent.
	fixLifetime = 5 * time.Second
	// A shorter move adds nothing to the travelled distance, so that noise at rest does not add up.
	leastStep = 5.0
)

// Config connects a Service. Its functions must not block.
type Config struct {
	Areas   []schemas.Area
	Report  func(fffis.StaticID, fffis.LocationReport)
	Entered func(schemas.Area)
}

// Service holds the position, the serving cell and the subscriptions.
type Service struct {
	config Config

	mu      sync.Mutex
	fix     gnss.Fix
	fixTime time.Time
	cell    fffis.CellID
	// lastCell survives a gap in coverage, so a return to the same cell is no change.
	lastCell      fffis.CellID
	inside        map[string]bool
	subscriptions map[fffis.SubscriptionID]*subscription
}

type subscription struct {
	fffis.SubscriptionData
	app   fffis.StaticID
	timer *time.Timer
	// travelled is the distance from the last report up to anchor, which is nil before the first fix.
	travelled float64
	anchor    *orb.Point
}

// New makes a service with no position.
func New(config Config) *Service {
	return &Service{config: config, inside: map[string]bool{}, subscriptions: map[fffis.SubscriptionID]*subscription{}}
}

// SetSubscriptions replaces an application's subscriptions. Those that stay keep their rhythm.
func (s *Service) SetSubscriptions(app fffis.StaticID, wanted []fffis.SubscriptionData) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, sub := range s.subscriptions {
		if sub.app == app && !slices.Contains(wanted, sub.SubscriptionData) {
			delete(s.subscriptions, id)
			if sub.timer != nil {
				sub.timer.Stop()
			}
		}
	}
	for _, data := range wanted {
		if s.subscriptions[data.SubscriptionID] != nil {
			continue
		}
		sub := &subscription{SubscriptionData: data, app: app}
		s.subscriptions[data.SubscriptionID] = sub
		if s.hasFixLocked() {
			sub.anchor = new(s.fix.Point)
		}
		if data.Channel.Location.LocReportType == fffis.PeriodicReport {
			sub.timer = time.AfterFunc(sub.period(), func() { s.tick(sub) })
		}
	}
}

func (sub *subscription) period() time.Duration {
	return time.Duration(sub.Channel.Location.Period) * time.Second
}

func (s *Service) tick(sub *subscription) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.subscriptions[sub.SubscriptionID] == sub {
		sub.timer.Reset(sub.period())
		s.reportLocked(sub)
	}
}

func (s *Service) hasFixLocked() bool { return s.fix.Valid && time.Since(s.fixTime) <= fixLifetime }

// reportLocked sends what is known. With neither a cell nor a fix there is no report.
func (s *Service) reportLocked(sub *subscription) {
	report := fffis.LocationReport{SubscriptionID: sub.SubscriptionID, ServingCellID: s.cell, TimeStamp: time.Now().UTC().Truncate(time.Millisecond)}
	if s.hasFixLocked() {
		report.GNSS = new(s.fix.Encode())
	}
	if report.GNSS != nil || report.ServingCellID != "" {
		s.config.Report(sub.app, report)
	}
}

// SetCell takes the serving cell, or none.
func (s *Service) SetCell(cell fffis.CellID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cell = cell; cell == "" || cell == s.lastCell {
		return
	}
	s.lastCell = cell
	for _, sub := range s.subscriptions {
		if sub.Channel.Location.LocReportType == fffis.CellChangeReport {
			s.reportLocked(sub)
		}
	}
}

// SetFix takes a receiver's report.
func (s *Service) SetFix(fix gnss.Fix) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fix, s.fixTime = fix, time.Now(); !fix.Valid {
		return
	}
	for _, sub := range s.subscriptions {
		if sub.Channel.Location.LocReportType == fffis.DistanceReport && sub.advance(fix.Point) {
			s.reportLocked(sub)
		}
	}
	for _, area := range s.config.Areas {
		ring := make(orb.Ring, len(area.Polygon))
		for i, corner := range area.Polygon {
			ring[i] = corner
		}
		inside := planar.RingContains(ring, fix.Point)
		if inside && !s.inside[area.Name] {
			s.config.Entered(area)
		}
		s.inside[area.Name] = inside
	}
}

// advance follows the train along its way, and reports whether it has gone the subscription's distance.
func (sub *subscription) advance(point orb.Point) bool {
	if sub.anchor == nil {
		sub.anchor = &point
	}
	step := geo.DistanceHaversine(*sub.anchor, point)
	if sub.travelled+step >= float64(sub.Channel.Location.Distance) {
		sub.anchor, sub.travelled = &point, 0
		return true
	}
	if step >= leastStep {
		sub.anchor, sub.travelled = &point, sub.travelled+step
	}
	return false
}
