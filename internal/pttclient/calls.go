package pttclient

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// This file is the calls that the client knows of, and which of them has the user's attention (FIS 3.3).

// call is a group in which the client takes part. Client.mu guards it.
type call struct {
	Call
	criteria string
	// leg is nil while the client is not in the voice call.
	leg          *leg
	participants map[schemas.SIPURI]mcptt.Participant
}

// findLocked takes no group for the active call.
func (c *Client) findLocked(group schemas.SIPURI) (*call, error) {
	if i := slices.IndexFunc(c.calls, func(k *call) bool { return k.Group == group }); i >= 0 {
		return c.calls[i], nil
	}
	switch {
	case group != "":
		return nil, fmt.Errorf("the client is in no call %.300s", group)
	case c.active == nil:
		return nil, errors.New("there is no call")
	}
	return c.active, nil
}

// learnLocked adds the group that the domain describes, unless it is known.
func (c *Client) learnLocked(l *link, info mcptt.Info) *call {
	k, err := c.findLocked(info.Group.SIP())
	if err != nil {
		criteria, _ := mcptt.ParseCriteria(info.Ext.Criteria)
		k = &call{Call: Call{
			Group: info.Group.SIP(), Type: criteria.Type, Priority: info.Ext.Priority, Caller: info.CallingUser.SIP(), CallerAlias: info.Ext.CallerAlias.SIP(),
		}, participants: map[schemas.SIPURI]mcptt.Participant{}}
		c.calls = append(c.calls, k)
		if k.Caller == l.user || !c.mobileLocked() {
			go c.followParticipants(l, k)
		}
	}
	k.criteria = info.Ext.Criteria
	return k
}

// followParticipants is FIS 4.3.7.1.2. The domain refuses a user who may not know, and ends the subscription with the call.
func (c *Client) followParticipants(l *link, k *call) {
	headers := append(event(mcptt.ConferenceEvent, mcdata.Forever), sipnet.Header("Accept", mcptt.ConferenceType))
	request := l.request(sip.SUBSCRIBE, mcptt.Body{Info: &mcptt.Info{RequestURI: mcptt.URI(k.Group)}}, headers...)
	_, _ = c.subscribe(context.Background(), l, request, func(body mcptt.Body) {
		if body.Conference != nil && slices.Contains(c.calls, k) {
			body.Conference.Update(k.participants)
			c.tellLocked(Participants, k)
		}
	})
}

func (c *Client) takeAlertLocked(l *link, info mcptt.Info) {
	if info.Group == "" {
		return
	}
	if !*info.Ext.Alert {
		if k, err := c.findLocked(info.Group.SIP()); err == nil {
			c.endLocked(k)
		}
	} else if k := c.learnLocked(l, info); !k.Alert {
		k.Type, k.Alert = mcptt.REC, true
		c.arbitrateLocked(Alerted, k)
	}
}

// disconnectLocked closes a call's leg. The call stays only for its alert.
func (c *Client) disconnectLocked(k *call) {
	if !k.Alert {
		c.endLocked(k)
	} else if k.leg != nil {
		k.leg.closeLocked()
		k.leg = nil
		c.tellLocked(Disconnected, k)
	}
}

func (c *Client) endLocked(k *call) {
	if k.leg != nil {
		k.leg.closeLocked()
	}
	k.leg, k.Alert = nil, false
	c.calls = slices.DeleteFunc(c.calls, func(other *call) bool { return other == k })
	c.arbitrateLocked(Ended, k)
}

// arbitrateLocked tells of a change in one call, and gives the user the first call of the highest rank. The others go on unheard (FIS 4.4.5.7).
func (c *Client) arbitrateLocked(change EventKind, changed *call) {
	former := c.active
	if c.active = nil; len(c.calls) > 0 {
		c.active = slices.MaxFunc(c.calls, func(a, b *call) int { return a.Type.Rank() - b.Type.Rank() })
	}
	c.tellLocked(change, changed)
	if c.active == former {
		return
	}
	if slices.Contains(c.calls, former) {
		if former.leg != nil {
			former.leg.yieldLocked(errors.New("another call has taken over"))
		}
		c.tellLocked(Held, former)
	}
	if c.active != nil && c.active != changed {
		c.tellLocked(Activated, c.active)
	}
}

func (c *Client) preferLocked(k *call) {
	c.calls = slices.Insert(slices.DeleteFunc(c.calls, func(other *call) bool { return other == k }), 0, k)
}

// Select makes a call the active one, unless one of a higher rank goes on.
func (c *Client) Select(group schemas.SIPURI) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	k, err := c.findLocked(group)
	if err != nil {
		return err
	}
	if k.Type.Rank() < c.active.Type.Rank() {
		return fmt.Errorf("the call %s ranks higher", c.active.Group)
	}
	c.preferLocked(k)
	c.arbitrateLocked(Activated, k)
	return nil
}
