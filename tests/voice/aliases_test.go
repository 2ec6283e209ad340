package voice

import (
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

type (
	holdings = map[schemas.SIPURI][]schemas.SIPURI
	statuses = map[schemas.SIPURI]mcdata.AliasState
)

func TestVoiceAliasesAreActivatedInterrogatedAndTakenOverByRole(t *testing.T) {
	d := up(t)
	controller, driver, relief := d.controller("controller.west"), d.train("driver.1", station), d.train("guard.1", station)
	requireHolders := func(name string, want holdings) {
		got, err := controller.Interrogate(d.within(), name)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	require.ErrorContains(t, driver.Activate(d.within(), "controller.east", true), "does not let")
	require.NoError(t, driver.Activate(d.within(), "guard.1", false), "it is shared")
	requireHolders("guard.1", holdings{driver.user: {uri("guard.1")}, relief.user: {uri("guard.1")}})
	requireHolders(string(driver.user), holdings{driver.user: {uri("driver.1"), uri("guard.1")}})
	_, err := driver.Interrogate(d.within(), "controller.west")
	d.requireRefused(err, 403, mcptt.WarningNotAuthorised)

	require.ErrorContains(t, relief.Activate(d.within(), "driver.1", false), "may be taken over")
	requireHolders("driver.1", holdings{driver.user: {uri("driver.1")}})
	require.NoError(t, relief.Activate(d.within(), "driver.1", true))
	driver.until(func(s state) bool { return len(s.Aliases) == 1 })
	requireHolders("driver.1", holdings{relief.user: {uri("driver.1")}})
	require.ErrorContains(t, d.controller("").Activate(d.within(), "controller.west", true), "does not let", "this role has no take-over")

	require.NoError(t, relief.Deactivate(d.within(), "driver.1"))
	requireHolders("driver.1", holdings{})
	driver.Stop()
	requireHolders("guard.1", holdings{relief.user: {uri("guard.1")}})
}

// dataUser is an MCData client that only manages aliases.
type dataUser struct {
	bareUser
	notices chan mcdata.Body
}

func (d *domain) dataUser(account string) *dataUser {
	u := &dataUser{notices: make(chan mcdata.Body, 8)}
	u.bareUser = d.bareUser(account, idms.DataScope, func(r *sipnet.Request) {
		body, _ := mcdata.BodyOf(r.Request)
		u.notices <- body
		accept(r)
	})
	require.NoError(d.t, u.send(sip.PUBLISH, mcdata.SettingsEvent, mcdata.Body{Info: &mcdata.Info{AccessToken: mcdata.Text(u.token)}}))
	require.NoError(d.t, u.ask(u.id))
	require.Empty(d.t, u.status())
	return u
}

func (u *dataUser) send(method sip.RequestMethod, event string, body mcdata.Body) error {
	return u.do(mcdata.With(u.request(method, "mcdata", event), body))
}

func (u *dataUser) ask(about schemas.SIPURI) error {
	return u.send(sip.SUBSCRIBE, mcdata.PresenceEvent, mcdata.Body{Info: &mcdata.Info{RequestURI: mcdata.URI(about), RequestType: mcdata.AliasStatus}})
}

func (u *dataUser) notice() mcdata.Body {
	select {
	case body := <-u.notices:
		return body
	case <-u.d.within().Done():
		require.FailNow(u.d.t, "no NOTIFY came")
		return mcdata.Body{}
	}
}

func (u *dataUser) status() statuses {
	got := statuses{}
	for _, entry := range u.notice().Presence.Tuple.Status.Aliases {
		got[entry.ID] = entry.State
	}
	return got
}

func (u *dataUser) publish(takeOver bool, ids ...fffis.RemoteID) statuses {
	var aliases []schemas.SIPURI
	for _, id := range ids {
		aliases = append(aliases, uri(id))
	}
	presence := mcdata.NewPresence(u.id, "client", "request", aliases)
	presence.Tuple.Status.TakeOver = takeOver
	require.NoError(u.d.t, u.send(sip.PUBLISH, mcdata.PresenceEvent, mcdata.Body{Presence: presence}))
	return u.status()
}

func TestDataAliasesHaveTheSameRulesAndAreApartFromVoice(t *testing.T) {
	d := up(t)
	speaking := d.train("driver.1", station)
	controller, driver, relief := d.dataUser("desk-1"), d.dataUser("cab-2"), d.dataUser("cab-3")
	alias := uri("driver.1")
	require.ErrorContains(t, controller.ask(alias), "the right interrogate")
	require.Equal(t, statuses{uri("controller.west"): mcdata.Activated}, controller.publish(false, "controller.west", "driver.7"))
	requireHolders := func(want holdings) {
		require.NoError(t, controller.ask(alias))
		require.Equal(t, want, controller.notice().Holdings.ByUser())
	}
	require.Equal(t, statuses{alias: mcdata.Activated}, driver.publish(false, "driver.1"))
	require.Equal(t, statuses{alias: mcdata.TakeOverPossible}, relief.publish(false, "driver.1"))
	requireHolders(holdings{driver.id: {alias}})

	require.Equal(t, statuses{alias: mcdata.Activated}, relief.publish(true, "driver.1"))
	require.Empty(t, driver.status())
	requireHolders(holdings{relief.id: {alias}})
	require.Empty(t, relief.publish(false))
	requireHolders(holdings{})
	require.Equal(t, statuses{alias: mcdata.Activated}, speaking.State().Aliases)
}
