package pttclient

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/schemas"
)

// This file is what a user does to a call that goes on. No group stands for the active call.

// Leave takes the client out of a voice call, which goes on.
func (c *Client) Leave(ctx context.Context, group schemas.SIPURI) error {
	c.mu.Lock()
	g, err := c.legLocked(group)
	if err != nil {
		c.mu.Unlock()
		return err
	}
	return c.byeAndUnlock(ctx, g)
}

func (c *Client) byeAndUnlock(ctx context.Context, g *leg, headers ...sip.Header) error {
	request := g.dialog.Next(sip.BYE, headers...)
	c.hangUpLocked(g)
	c.mu.Unlock()
	_, err := g.link.expect(ctx, request)
	return err
}

func (c *Client) legLocked(group schemas.SIPURI) (*leg, error) {
	k, err := c.findLocked(group)
	if err != nil {
		return nil, err
	}
	if k.leg == nil {
		return nil, fmt.Errorf("the client is not in the voice call of %s", k.Group)
	}
	return k.leg, nil
}

// End ends a call for everybody, if the user has begun it or is a controller. Otherwise it only leaves.
// A REC is ended by cancelling its alert, with which the domain ends the voice: a user who is refused has not dropped out of it.
func (c *Client) End(ctx context.Context, group schemas.SIPURI) error {
	l, err := c.service(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	k, err := c.findLocked(group)
	if err == nil && k.Type != mcptt.REC {
		return c.byeAndUnlock(ctx, k.leg, mcptt.ReleaseForAll())
	}
	if c.mu.Unlock(); err == nil {
		group = k.Group
	} else if group == "" {
		return err
	}
	// A controller may end a REC in which it has no part.
	if group, err = mcdata.ParseURI(string(group)); err == nil {
		info := &mcptt.Info{RequestURI: mcptt.URI(group), ClientID: mcptt.Text(l.clientID), Ext: mcptt.InfoExt{Alert: new(false)}}
		_, err = l.expect(ctx, l.request(sip.MESSAGE, mcptt.Body{Info: info}))
	}
	return err
}

// Add brings users into a call, by new criteria that name them beside the earlier targets (FIS 4.4.5.8).
func (c *Client) Add(ctx context.Context, group schemas.SIPURI, names ...string) error {
	// Another controller may have changed the criteria, and the answer to any re-INVITE has them.
	current, err := c.reinvite(ctx, group, nil)
	if err != nil {
		return err
	}
	criteria, _ := mcptt.ParseCriteria(current.Ext.Criteria)
	criteria = Targeting(criteria, names...)
	if err = criteria.Validate(); err == nil {
		_, err = c.reinvite(ctx, current.Group.SIP(), &mcptt.Info{SessionType: mcptt.AdHoc, Ext: mcptt.InfoExt{Criteria: criteria.String()}})
	}
	return err
}

func (c *Client) reinvite(ctx context.Context, group schemas.SIPURI, info *mcptt.Info) (mcptt.Info, error) {
	c.mu.Lock()
	g, err := c.legLocked(group)
	if err != nil {
		c.mu.Unlock()
		return mcptt.Info{}, err
	}
	request := mcptt.With(g.dialog.Next(sip.INVITE, g.link.contact()), mcptt.Body{Media: g.describe(), Info: info})
	c.mu.Unlock()
	response, err := g.link.expect(ctx, request)
	if err != nil {
		return mcptt.Info{}, err
	}
	answer, err := mcptt.BodyOf(response)
	return answer.Params(), err
}

// Targeting adds participants to criteria. A name that starts with sip: is a user's id, and any other an alias.
func Targeting(criteria mcptt.Criteria, names ...string) mcptt.Criteria {
	for _, name := range names {
		list := &criteria.Aliases
		if strings.HasPrefix(name, "sip:") {
			list = &criteria.Users
		}
		if !slices.Contains(*list, name) {
			*list = append(*list, name)
		}
	}
	return criteria
}
