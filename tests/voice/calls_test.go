package voice

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
)

func TestEachKindOfCallReachesItsParticipantsAndNobodyElse(t *testing.T) {
	d := up(t)
	stationDesk, westDesk, eastDesk := d.controller("controller.station"), d.controller("controller.west"), d.controller("controller.east")
	driver, near, afar := d.train("driver.1", station), d.train("driver.2", west), d.train("driver.3", east)
	// A shunter gets a REC here, but no multi-train call.
	d.train("shunter.1", west)
	inArea := func(kind mcptt.CallType, area string) string {
		return mcptt.Criteria{Type: kind, AddressedAreas: []string{area}}.String()
	}
	for _, c := range []struct {
		criteria string
		priority schemas.Priority
		// members has the caller first.
		members []*terminal
	}{
		{criteria(mcptt.DriverToController), 100201, []*terminal{driver, stationDesk}},
		{criteria(mcptt.DriverToControllerUrgent), 100200, []*terminal{driver, stationDesk}},
		{criteria(mcptt.ControllerToDriver, "driver.3"), 100201, []*terminal{westDesk, afar}},
		{criteria(mcptt.ControllerToDriver, string(near.user), "driver.1"), 100201, []*terminal{eastDesk, near, driver}},
		{criteria(mcptt.MultiTrain), 100201, []*terminal{driver, near, westDesk}},
		{criteria(mcptt.MultiTrainUrgent), 100200, []*terminal{driver, near, westDesk}},
		{inArea(mcptt.MultiTrain, "east"), 100201, []*terminal{westDesk, eastDesk, afar}},
		{`FRMCS_CallType="FRMCS_CT_MULTITRAIN_URGENT", FRMCS_ListOfAddressedArea="west"`, 100200, []*terminal{westDesk, driver, near}},
		{criteria(mcptt.ControllerToController, "controller.east", string(stationDesk.user)), 100201, []*terminal{westDesk, eastDesk, stationDesk}},
	} {
		t.Log(c.criteria)
		caller, callee := c.members[0], c.members[1]
		group := caller.call(c.criteria)
		caller.speaksTo(group, c.members[1:]...)
		d.requireIn(group, c.members...)
		require.Equal(t, len(c.members), d.status().Legs)
		call := callee.State().Call(group)
		require.Equal(t, c.priority, call.Priority)
		require.Equal(t, caller.alias, call.CallerAlias)
		callee.speaksTo(group, append([]*terminal{caller}, c.members[2:]...)...)
		caller.end(group)
		d.requireOver()
	}
}

func TestTheRequestedPriorityReachesTheCalleesUnlessItClaimsAnEmergency(t *testing.T) {
	d := up(t)
	controller, driver := d.controller("controller.station"), d.train("driver.1", station)
	for requested, want := range map[schemas.Priority]schemas.Priority{100277: 100277, 101100: 100201, 7: 100201} {
		group, err := driver.Call(d.within(), pttclient.Setup{Criteria: criteria(mcptt.DriverToController), Priority: requested})
		require.NoError(t, err)
		require.Equal(t, want, controller.State().Call(group).Priority)
		require.Equal(t, want, driver.State().Call(group).Priority)
		// With one participant left, the call ends.
		require.NoError(t, controller.Leave(d.within(), group))
		d.requireOver()
	}
}

func TestAControllerAddsParticipants(t *testing.T) {
	d := up(t, `voice: maxParticipants: 4`)
	first, second, third := d.controller("controller.west"), d.controller("controller.east"), d.controller("controller.yard")
	driver, surplus := d.train("driver.1", station), d.train("driver.2", station)
	group := first.call(criteria(mcptt.ControllerToController, "controller.east"))
	d.requireIn(group, first, second)

	require.NoError(t, first.Add(d.within(), group, "controller.yard"))
	d.requireIn(group, first, second, third)
	third.speaksTo(group, first, second)
	// The second controller has not seen the criteria change, and still must not push the third out.
	require.NoError(t, second.Add(d.within(), group, string(driver.user)))
	d.requireIn(group, first, second, third, driver)

	d.requireRefused(driver.Add(d.within(), group, "driver.2"), 403, mcptt.WarningNoModify)
	d.requireRefused(first.Add(d.within(), group, "driver.2"), 403, mcptt.WarningTooMany)
	d.requireRefused(first.Add(d.within(), group, "driver.9"), 403, mcptt.WarningNoParticipants)
	first.speaksTo(group, second, third, driver)
	d.requireNeverTold(group, surplus)

	// A driver who has not begun the call can only leave it.
	driver.end(group)
	first.speaksTo(group, second, third)
	second.end(group)
	d.requireOver()
}

func TestRefusalsNameTheirCause(t *testing.T) {
	d := up(t, `voice: maxParticipants: 2`)
	controller, driver, lost := d.controller("controller.west"), d.train("driver.1", station), d.train("driver.2", nowhere)
	shunter, roleless := d.train("shunter.1", station), d.train("", station)
	d.train("driver.3", west)
	for _, c := range []struct {
		caller                   *terminal
		criteria, warning, cause string
	}{
		{driver, rec + `,FRMCS_Colour="red"`, mcptt.WarningNoParticipants, "the criterion FRMCS_Colour is not known"},
		{driver, `FRMCS_CallType="FRMCS_CT_PARTY"`, mcptt.WarningNoParticipants, "FRMCS_CT_PARTY"},
		{driver, ``, mcptt.WarningNoParticipants, "FRMCS_CallType is missing"},
		{driver, "</a>\r\nVia: x", mcptt.WarningNoParticipants, "is not of the form"},
		{controller, `FRMCS_CallType="FRMCS_CT_REC",FRMCS_ListOfAdressedArea="west;north"`, mcptt.WarningNoParticipants, "there is no addressed area north"},
		{controller, rec, mcptt.WarningNoParticipants, "location is not known"},
		{lost, rec, mcptt.WarningNoParticipants, "in no initiating area"},
		{driver, criteria(mcptt.DriverToController), mcptt.WarningNoParticipants, "nobody else in service"},
		{controller, criteria(mcptt.ControllerToDriver, "driver.9"), mcptt.WarningNoParticipants, "nobody holds the alias driver.9"},
		{controller, criteria(mcptt.ControllerToController, "driver.1"), mcptt.WarningNotAMember, "is not a controller"},
		{roleless, rec, mcptt.WarningNoCalls, "no active alias with a role"},
		{shunter, rec, mcptt.WarningNotThisCall, "the right startRec"},
		{driver, criteria(mcptt.ControllerToDriver, "driver.2"), mcptt.WarningNotThisCall, "the right controllerToDriver"},
		{driver, `FRMCS_CallType="FRMCS_CT_REC",FRMCS_ListOfAdressedArea="east"`, mcptt.WarningNotThisCall, "only a controller may name areas"},
		{driver, criteria(mcptt.MultiTrain), mcptt.WarningTooMany, "maxParticipants is 2"},
	} {
		_, err := c.caller.Call(d.within(), pttclient.Setup{Criteria: c.criteria})
		d.requireRefused(err, 403, c.warning)
		require.ErrorContains(t, err, c.cause)
	}
	d.requireOver()
}

func TestAnyCodecIsRelayedAndACalleeWithoutItStaysOut(t *testing.T) {
	d := up(t)
	amr := func(config *pttclient.Config) {
		config.Codec = mcptt.Codec{PayloadType: 104, Name: "AMR-WB/16000", Params: "octet-align=1"}
	}
	controller, driver, other := d.controller("controller.west", amr), d.train("driver.1", station, amr), d.train("driver.2", west)
	group := driver.call(criteria(mcptt.MultiTrain))
	driver.speaksTo(group, controller)
	require.False(t, other.State().Call(group).Connected)

	_, err := controller.Call(d.within(), pttclient.Setup{Criteria: criteria(mcptt.ControllerToDriver, "driver.2")})
	require.ErrorContains(t, err, "480")
}
