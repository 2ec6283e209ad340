package voice

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

type state = pttclient.State

// terminal is a client that also notes each group of which it has been told.
type terminal struct {
	*lab.Terminal
	d           *domain
	user, alias schemas.SIPURI
	toldOf      sync.Map
}

func uri(alias fffis.RemoteID) schemas.SIPURI { return mcdata.Alias(alias, "a.example") }

func inService(s state) bool { return s.Domain != "" }

// connect returns a terminal that is in service.
func (d *domain) connect(account string, alias fffis.RemoteID, edits ...func(*pttclient.Config)) *terminal {
	d.t.Helper()
	c := &terminal{d: d, user: uri(fffis.RemoteID(account)), alias: uri(alias)}
	config := pttclient.Config{Profile: d.profile(account), Notify: func(event pttclient.Event) {
		if event.Call != nil {
			c.toldOf.Store(event.Group, true)
		}
	}}
	if alias != "" {
		config.Profile.Aliases = []fffis.RemoteID{alias}
	}
	for _, edit := range edits {
		edit(&config)
	}
	c.Terminal = lab.StartTerminal(d.t.Context(), config)
	d.t.Cleanup(c.Stop)
	d.terminals = append(d.terminals, c)
	c.until(inService)
	return c
}

func (d *domain) train(alias fffis.RemoteID, longitude float64, edits ...func(*pttclient.Config)) *terminal {
	d.t.Helper()
	d.drivers++
	c := d.connect(fmt.Sprint("cab-", d.drivers), alias, edits...)
	c.moveTo(longitude)
	return c
}

func (d *domain) controller(alias fffis.RemoteID, edits ...func(*pttclient.Config)) *terminal {
	d.t.Helper()
	d.desks++
	return d.connect(fmt.Sprint("desk-", d.desks), alias, edits...)
}

func (c *terminal) until(test func(state) bool) {
	c.d.t.Helper()
	require.NoError(c.d.t, c.Until(c.d.within(), test))
}

func (c *terminal) moveTo(longitude float64) {
	c.d.t.Helper()
	require.NoError(c.d.t, c.MoveTo(c.d.within(), mcptt.At(latitude, longitude)))
}

func criteria(kind mcptt.CallType, targets ...string) string {
	return pttclient.Targeting(mcptt.Criteria{Type: kind}, targets...).String()
}

func (c *terminal) call(criteria string) schemas.SIPURI {
	c.d.t.Helper()
	group, err := c.Call(c.d.within(), pttclient.Setup{Criteria: criteria})
	require.NoError(c.d.t, err)
	return group
}

func (c *terminal) end(group schemas.SIPURI) {
	c.d.t.Helper()
	require.NoError(c.d.t, c.End(c.d.within(), group))
}

// requireIn waits until exactly these terminals are in a call: by their own account, and by the list of the first of them.
func (d *domain) requireIn(group schemas.SIPURI, members ...*terminal) {
	d.t.Helper()
	var want []mcptt.Participant
	for _, c := range d.terminals {
		member := slices.Contains(members, c)
		if member {
			want = append(want, mcptt.Participant{User: c.user, Alias: c.alias, Status: mcptt.Connected})
		}
		if _, err := c.Await(d.within(), func(s state) bool {
			call := s.Call(group)
			return call.Connected == member && call.Alert == (member && call.Type == mcptt.REC)
		}); err != nil {
			require.FailNow(d.t, "a terminal is on the wrong side of the call", "%s should be a member: %t; it has %+v", c.Name, member, c.State())
		}
	}
	if len(members) > 0 {
		members[0].until(func(s state) bool {
			listed := s.Call(group).Participants
			return len(listed) == len(want) && !slices.ContainsFunc(want, func(p mcptt.Participant) bool { return !slices.Contains(listed, p) })
		})
	}
}

func (d *domain) requireNeverTold(group schemas.SIPURI, outsiders ...*terminal) {
	d.t.Helper()
	for _, c := range outsiders {
		_, told := c.toldOf.Load(group)
		require.False(d.t, told, "%s was told of the call", c.Name)
	}
}

// requireOver waits until neither a terminal nor the domain has anything of any call.
func (d *domain) requireOver() {
	d.t.Helper()
	rig.Eventually(d.t, "all calls are over", func() bool {
		status := d.status()
		return status.RECs+status.Calls+status.Legs == 0 && !slices.ContainsFunc(d.terminals, func(c *terminal) bool { return len(c.State().Calls) > 0 })
	})
}

// words are different for each talker.
func (c *terminal) words(length time.Duration) []byte {
	return lab.Tone(float64(300+50*slices.Index(c.d.terminals, c)), length)
}

// speaksTo has exactly the listeners hear exactly what the terminal says.
func (c *terminal) speaksTo(group schemas.SIPURI, listeners ...*terminal) {
	c.d.t.Helper()
	speech := c.words(150 * time.Millisecond)
	require.NoError(c.d.t, c.Talk(c.d.within(), group, speech))
	for _, other := range c.d.terminals {
		if slices.Contains(listeners, other) {
			require.NoError(c.d.t, other.Hears(c.d.within(), speech))
		} else {
			require.NoError(c.d.t, other.Hears(c.d.within(), nil))
		}
	}
}

// talkAside runs a Talk in the background.
func (c *terminal) talkAside(group schemas.SIPURI, length time.Duration) <-chan error {
	outcome, ctx, speech := make(chan error, 1), c.d.within(), c.words(length)
	go func() { outcome <- c.Talk(ctx, group, speech) }()
	return outcome
}

func (d *domain) requireRefused(err error, status int, warning string) {
	d.t.Helper()
	refusal, refused := errors.AsType[*sipnet.Refusal](err)
	require.True(d.t, refused, "%v", err)
	require.Equal(d.t, status, refusal.Status, err)
	require.Equal(d.t, warning, refusal.Warning, err)
}
