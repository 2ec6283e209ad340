package pttclient

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// firstFixTime is how long a cab radio that has just started holds a call back for its first location.
const firstFixTime = 2 * time.Second

// Setup is a request for a call.
type Setup struct {
	// Criteria is the list of FIS 4.4.6, as mcptt.Criteria writes it. The domain judges it.
	Criteria string
	// Priority defaults to that of the call type.
	Priority schemas.Priority
	// Floor asks for the floor with the call, so that the caller speaks first.
	Floor bool
}

// Call starts a call. A REC is an alert and, straight after, a voice call with the same criteria and group (FIS 4.3.6.5.3).
// If only its voice fails, the group is returned with the error.
func (c *Client) Call(ctx context.Context, setup Setup) (group schemas.SIPURI, err error) {
	if criteria, _ := mcptt.ParseCriteria(setup.Criteria); criteria.Type != mcptt.REC {
		return c.invite(ctx, setup, "")
	}
	// A REC is raised again on each new connection until it stands. The domain makes no second one of a repeat.
	for {
		if group, err = c.Alert(ctx, setup); err == nil {
			_, err = c.invite(ctx, setup, group)
		}
		if ctx.Err() != nil || !errors.Is(err, sipnet.ErrClosed) && !errors.Is(err, context.DeadlineExceeded) {
			return group, err
		}
	}
}

// prepare makes the body of a request for a call or an alert, with the caller's alias and location (FIS 4.3.4.1.9, 4.3.6.2.1v).
func (c *Client) prepare(ctx context.Context, setup Setup) (*link, mcptt.Body, error) {
	l, err := c.service(ctx)
	if err != nil {
		return nil, mcptt.Body{}, err
	}
	criteria, _ := mcptt.ParseCriteria(setup.Criteria)
	info := &mcptt.Info{ClientID: mcptt.Text(l.clientID), Ext: mcptt.InfoExt{Criteria: setup.Criteria, Priority: cmp.Or(setup.Priority, criteria.Type.Priority(0))}}
	ctx, cancel := context.WithTimeout(ctx, firstFixTime)
	defer cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	// Without one the domain goes by the last report, or says that it has none.
	_ = c.awaitLocked(ctx, func() bool { return c.location != nil || !c.mobileLocked() })
	for _, id := range slices.Backward(c.wanted) {
		if c.aliases[l.alias(id)] == mcdata.Activated {
			info.Ext.CallerAlias = mcptt.URI(l.alias(id))
		}
	}
	return l, mcptt.Body{Info: info, Location: c.currentLocked("", "")}, nil
}

// Alert raises a REC alert with no voice (FIS 4.3.6.5).
func (c *Client) Alert(ctx context.Context, setup Setup) (schemas.SIPURI, error) {
	l, body, err := c.prepare(ctx, setup)
	if err != nil {
		return "", err
	}
	body.Info.Ext.Alert = new(true)
	response, err := l.expect(ctx, l.request(sip.MESSAGE, body))
	if err != nil {
		return "", err
	}
	if body, _ = mcptt.BodyOf(response); body.Params().Group == "" {
		return "", errors.New("the answer to the alert names no group")
	}
	return body.Info.Group.SIP(), nil
}

// Join enters a call again that the client has left. For an alert that has no voice call, it starts one.
func (c *Client) Join(ctx context.Context, group schemas.SIPURI) error {
	var setup Setup
	c.mu.Lock()
	k, err := c.findLocked(group)
	if err == nil {
		group, setup = k.Group, Setup{Criteria: k.criteria, Priority: k.Priority}
	}
	c.mu.Unlock()
	if group == "" {
		return err
	}
	if group, err = mcdata.ParseURI(string(group)); err == nil {
		_, err = c.invite(ctx, setup, group)
	}
	return err
}

func (c *Client) invite(ctx context.Context, setup Setup, group schemas.SIPURI) (schemas.SIPURI, error) {
	l, body, err := c.prepare(ctx, setup)
	if err != nil {
		return "", err
	}
	g, err := c.openLeg(ctx, l, c.config.Codec)
	if err != nil {
		return "", err
	}
	criteria, _ := mcptt.ParseCriteria(setup.Criteria)
	body.Media, body.Info.SessionType, body.Info.RequestURI = g.describe(), mcptt.AdHoc, mcptt.URI(group)
	body.Media.ImplicitRequest, body.Info.Ext.AfterAlert = setup.Floor, criteria.Type == mcptt.REC
	request := l.request(sip.INVITE, body, mcptt.NormalPriority())
	c.mu.Lock()
	g.dialog.CallID = request.CallID().Value()
	c.mu.Unlock()
	response, err := l.expect(ctx, request)
	if err != nil {
		c.hangUp(g)
		return "", err
	}
	answer, _ := mcptt.BodyOf(response)
	c.mu.Lock()
	defer c.mu.Unlock()
	g.dialog = sipnet.CallerDialog(request, response)
	switch {
	case c.link != l:
		g.closeLocked()
		return "", sipnet.ErrClosed
	case g.ended:
		return "", errors.New("the call has ended")
	case answer.Media == nil || answer.Params().Group == "":
		g.closeLocked()
		bye := g.dialog.Next(sip.BYE)
		go func() { _, _ = l.expect(context.Background(), bye) }()
		return "", errors.New("the answer has no SDP, or names no group")
	case answer.Media.ImplicitRequest:
		g.turn = requesting
	}
	k := c.learnLocked(l, answer.Params())
	c.preferLocked(k)
	c.joinLocked(k, g, answer.Media)
	return k.Group, nil
}
