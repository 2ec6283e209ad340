package pttclient

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
)

// maxCalls is how many the client is in before it is busy. It is never busy for a REC.
const maxCalls = 16

// answer joins a call at once.
func (c *Client) answer(l *link, r *sipnet.Request, body mcptt.Body) {
	info, codec := body.Params(), -1
	if body.Media != nil {
		codec = slices.IndexFunc(body.Media.Codecs, c.config.Codec.Named)
	}
	if info.Group == "" || codec < 0 {
		r.Reply(sip.StatusNotAcceptableHere, sipnet.Warning("frmcs", "the call needs a group, and the codec "+c.config.Codec.Name))
		return
	}
	g, err := c.openLeg(r.Context(), l, body.Media.Codecs[codec])
	if err != nil {
		r.Reply(sip.StatusServiceUnavailable, sipnet.Warning("frmcs", err.Error()))
		return
	}
	response := r.Response(sip.StatusOK, l.contact())
	criteria, _ := mcptt.ParseCriteria(info.Ext.Criteria)
	c.mu.Lock()
	if c.link != l || criteria.Type != mcptt.REC && len(c.calls) >= maxCalls {
		g.closeLocked()
		c.mu.Unlock()
		r.Reply(sip.StatusBusyHere)
		return
	}
	g.dialog = sipnet.CalleeDialog(r.Request, response)
	c.joinLocked(c.learnLocked(l, info), g, body.Media)
	c.mu.Unlock()
	if r.Respond(mcptt.With(response, mcptt.Body{Media: g.describe()})) != nil {
		c.hangUp(g)
	}
}

// joinLocked makes a leg its call's, and starts its media.
func (c *Client) joinLocked(k *call, g *leg, server *mcptt.Media) {
	if k.leg != nil {
		k.leg.closeLocked()
	}
	k.leg, g.call, g.server = g, k, *server
	g.start()
	c.arbitrateLocked(Connected, k)
}

// hangUp ends a leg, and tells nobody.
func (c *Client) hangUp(g *leg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.hangUpLocked(g)
}

func (c *Client) hangUpLocked(g *leg) {
	if g.call != nil && g.call.leg == g {
		c.disconnectLocked(g.call)
	}
	g.closeLocked()
}

func (c *Client) inDialogLocked(l *link, r *sipnet.Request) *sip.Response {
	for g := range l.legs {
		// A BYE may overtake the handling of the 200 that has the domain's tag.
		if g.dialog.CallID != r.CallID().Value() {
			continue
		}
		switch r.Method {
		case sip.BYE:
			c.hangUpLocked(g)
		case sip.INVITE:
			return mcptt.With(r.Response(sip.StatusOK, l.contact()), mcptt.Body{Media: g.describe()})
		}
		return r.Response(sip.StatusOK)
	}
	return r.Response(sip.StatusCallTransactionDoesNotExists)
}
