package pttclient

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/schemas"
)

// place is the client's part in the location service (FIS 3.2). Client.mu guards it.
type place struct {
	location  *mcptt.Location
	reporting *schemas.Reporting
	// trigger is set while a report is due. Reports that are not yet sent make way for later ones.
	trigger string
	// locating has the client's own requests for another's location, with their answers once those have come.
	locating map[string]*mcptt.LocationReport
}

// Move takes a measurement, and has it reported under a trigger's id. With no trigger it is only kept for the next report or call.
func (c *Client) Move(location mcptt.Location, trigger string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.location = &location; trigger != "" {
		c.trigger = trigger
	}
	c.wakeLocked()
}

// MoveTo puts a client that has no gateway somewhere, and returns when the domain knows.
func (c *Client) MoveTo(ctx context.Context, location mcptt.Location) error {
	if c.config.Profile.Gateway != nil {
		return errors.New("a cab radio takes its position from its gateway")
	}
	c.Move(location, "")
	l, err := c.service(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	info := c.currentLocked(mcptt.DistanceTrigger, "")
	c.mu.Unlock()
	return l.report(ctx, info)
}

// mobileLocked reports whether the client is a train's.
func (c *Client) mobileLocked() bool { return c.location != nil || c.config.Profile.Gateway != nil }

// currentLocked is the location for a report, or nil. A client with no gateway stands where it was put, so its measurement is always fresh.
func (c *Client) currentLocked(trigger, requestID string) *mcptt.LocationInfo {
	if c.location == nil {
		return nil
	}
	report := &mcptt.LocationReport{Location: *c.location, Trigger: trigger, RequestID: requestID}
	if c.config.Profile.Gateway == nil {
		report.Time = time.Now()
	}
	return &mcptt.LocationInfo{Report: report}
}

func (c *Client) takeLocationInfoLocked(l *link, info *mcptt.LocationInfo) {
	switch {
	case info.Configuration != nil:
		c.reporting, c.trigger = info.Configuration, mcptt.ConfiguredTrigger
	case info.Request != nil && c.location != nil:
		// The domain makes do with the last report.
		go func(answer *mcptt.LocationInfo) { _ = l.report(context.Background(), answer) }(c.currentLocked("", info.Request.ID))
	case info.Report != nil:
		if _, asked := c.locating[info.Report.RequestID]; asked {
			c.locating[info.Report.RequestID] = info.Report
		}
	}
	c.wakeLocked()
}

// reportLocations sends the reports that fall due while a link lasts. A cab radio's gateway keeps the period, and any other client does so here.
func (c *Client) reportLocations(l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.link == l {
		ctx, cancel, reporting := context.Background(), func() {}, c.reporting
		if reporting != nil && reporting.Period.Duration > 0 && c.config.Profile.Gateway == nil {
			ctx, cancel = context.WithTimeout(ctx, reporting.Period.Duration)
		}
		if c.awaitLocked(ctx, func() bool { return c.link != l || c.reporting != reporting || c.trigger != "" && c.location != nil }) != nil {
			c.trigger = mcptt.PeriodTrigger
		}
		if cancel(); c.link == l && c.trigger != "" && c.location != nil {
			info := c.currentLocked(c.trigger, "")
			c.trigger = ""
			c.mu.Unlock()
			// One that fails is dropped: the next has a later position.
			_ = l.report(context.Background(), info)
			c.mu.Lock()
		}
	}
}

func (l *link) report(ctx context.Context, info *mcptt.LocationInfo) error {
	_, err := l.expect(ctx, l.request(sip.MESSAGE, mcptt.Body{Location: info}))
	return err
}

// Locate asks where a user or an alias's holder is (FIS 3.2.2.1.5). The domain asks that client for a fresh report first.
func (c *Client) Locate(ctx context.Context, name string) (*mcptt.LocationReport, error) {
	l, err := c.service(ctx)
	if err != nil {
		return nil, err
	}
	target, err := l.uri(name)
	if err != nil {
		return nil, err
	}
	id := rand.Text()
	c.mu.Lock()
	c.locating[id] = nil
	c.mu.Unlock()
	body := mcptt.Body{Targets: []schemas.SIPURI{target}, Location: &mcptt.LocationInfo{Request: &mcptt.LocationRequest{ID: id, Refresh: true}}}
	_, err = l.expect(ctx, l.request(sip.MESSAGE, body))
	c.mu.Lock()
	defer c.mu.Unlock()
	defer delete(c.locating, id)
	if err == nil {
		err = c.awaitOnLocked(ctx, l, "the location", func() bool { return c.locating[id] != nil })
	}
	return c.locating[id], err
}
