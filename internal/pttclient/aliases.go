package pttclient

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// uri reads a name as a SIP URI if it starts like one, and otherwise as a remote id in the serving domain.
func (l *link) uri(name string) (schemas.SIPURI, error) {
	if strings.HasPrefix(name, "sip:") {
		return mcdata.ParseURI(name)
	}
	return l.alias(fffis.RemoteID(name)), nil
}

func (l *link) alias(id fffis.RemoteID) schemas.SIPURI { return mcdata.Alias(id, l.domain.Realm) }

func (l *link) aliasQuestion(about schemas.SIPURI, expires string) *sip.Request {
	info := &mcptt.Info{RequestURI: mcptt.URI(about), Ext: mcptt.InfoExt{RequestType: mcdata.AliasStatus}}
	return l.request(sip.SUBSCRIBE, mcptt.Body{Info: info}, append(event(mcdata.PresenceEvent, expires), sipnet.Header("Accept", mcdata.PresenceType))...)
}

// followAliases subscribes to the user's aliases, and activates those that it wants (TS 24.379 9A.2.1).
func (c *Client) followAliases(ctx context.Context, l *link) error {
	_, err := c.subscribe(ctx, l, l.aliasQuestion(l.user, mcdata.Forever), func(body mcptt.Body) {
		if body.Presence != nil {
			c.takeAliasesLocked(l, body.Presence)
		}
	})
	if err != nil {
		return err
	}
	return c.publishAliases(ctx, l, false, slices.Clone)
}

func (c *Client) takeAliasesLocked(l *link, presence *mcdata.Presence) {
	former := c.aliases
	c.aliases = map[schemas.SIPURI]mcdata.AliasState{}
	for _, entry := range presence.Tuple.Status.Aliases {
		c.aliases[entry.ID] = entry.State
	}
	if presence.RequestID != "" {
		l.published = presence.RequestID
	} else if l.ready {
		// An alias that another user has taken over is not claimed again in the next registration.
		c.wanted = slices.DeleteFunc(slices.Clone(c.wanted), func(id fffis.RemoteID) bool {
			return former[l.alias(id)] == mcdata.Activated && c.aliases[l.alias(id)] == ""
		})
	}
	if c.wakeLocked(); l.ready && !maps.Equal(former, c.aliases) {
		c.emitLocked(Event{Kind: AliasesChanged, Aliases: c.aliases})
	}
}

// publishAliases changes the wanted set, sends it whole, and waits for the outcome.
func (c *Client) publishAliases(ctx context.Context, l *link, takeOver bool, edit func([]fffis.RemoteID) []fffis.RemoteID) error {
	l.publishing.Lock()
	defer l.publishing.Unlock()
	var uris []schemas.SIPURI
	c.mu.Lock()
	c.wanted = edit(slices.Clone(c.wanted))
	for _, id := range c.wanted {
		uris = append(uris, l.alias(id))
	}
	c.mu.Unlock()
	presence := mcdata.NewPresence(l.user, l.clientID, rand.Text(), uris)
	presence.Tuple.Status.TakeOver = takeOver
	body := mcptt.Body{Info: &mcptt.Info{RequestURI: mcptt.URI(l.user)}, Presence: presence}
	if _, err := l.expect(ctx, l.request(sip.PUBLISH, body, event(mcdata.PresenceEvent, mcdata.Forever)...)); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.awaitOnLocked(ctx, l, "the status of the aliases", func() bool { return l.published == presence.RequestID })
}

func without(ids []fffis.RemoteID, id fffis.RemoteID) []fffis.RemoteID {
	return slices.DeleteFunc(ids, func(other fffis.RemoteID) bool { return other == id })
}

// Activate takes an alias up. With takeOver, it does so even if another user holds it (FIS 3.1.3.2, 3.1.3.5).
func (c *Client) Activate(ctx context.Context, id fffis.RemoteID, takeOver bool) error {
	l, err := c.service(ctx)
	if err != nil {
		return err
	}
	err = c.publishAliases(ctx, l, takeOver, func(wanted []fffis.RemoteID) []fffis.RemoteID {
		// A take-over applies to the whole set, which must then lack the other aliases that somebody holds.
		wanted = slices.DeleteFunc(wanted, func(other fffis.RemoteID) bool { return takeOver && c.aliases[l.alias(other)] != mcdata.Activated })
		return append(without(wanted, id), id)
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	state := c.aliases[l.alias(id)]
	if err != nil || state == mcdata.Activated {
		return err
	}
	if c.wanted = without(slices.Clone(c.wanted), id); state == mcdata.TakeOverPossible {
		return fmt.Errorf("another user holds %s, and it may be taken over", l.alias(id))
	}
	return fmt.Errorf("the domain does not let %s activate %s: it is not the user's, or another holds it", l.user, l.alias(id))
}

// Deactivate gives an alias up (FIS 3.1.3.3).
func (c *Client) Deactivate(ctx context.Context, id fffis.RemoteID) error {
	l, err := c.service(ctx)
	if err != nil {
		return err
	}
	return c.publishAliases(ctx, l, false, func(wanted []fffis.RemoteID) []fffis.RemoteID { return without(wanted, id) })
}

// Interrogate finds who holds an alias, or which aliases a user holds. The answer has the aliases by user (FIS 3.1.3.4).
func (c *Client) Interrogate(ctx context.Context, name string) (map[schemas.SIPURI][]schemas.SIPURI, error) {
	l, err := c.service(ctx)
	if err != nil {
		return nil, err
	}
	about, err := l.uri(name)
	if err != nil {
		return nil, err
	}
	var answer *mcdata.Holdings
	forgetLocked, err := c.subscribe(ctx, l, l.aliasQuestion(about, "0"), func(body mcptt.Body) {
		answer = body.Holdings
		c.wakeLocked()
	})
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer forgetLocked()
	if err := c.awaitOnLocked(ctx, l, "the answer", func() bool { return answer != nil }); err != nil {
		return nil, err
	}
	return answer.ByUser(), nil
}
