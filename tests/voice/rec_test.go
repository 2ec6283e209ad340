package voice

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/tests/rig"
)

var rec = criteria(mcptt.REC)

func TestADriverRaisesARECAndTheControllerEndsIt(t *testing.T) {
	d := up(t)
	controller, otherController := d.controller("controller.west"), d.controller("controller.east")
	driver, near, afar, guard := d.train("driver.1", station), d.train("driver.2", west), d.train("driver.3", east), d.train("guard.2", west)
	roleless := d.train("", west)

	group, err := driver.Call(d.within(), pttclient.Setup{Criteria: rec, Floor: true})
	require.NoError(t, err)
	// The first words come straight after the set-up, and nobody may miss them.
	driver.speaksTo(group, controller, near)
	d.requireIn(group, controller, driver, near)
	d.requireIn(group, driver, controller, near)
	call := near.State().Call(group)
	require.Equal(t, pttclient.Call{
		Group: group, Type: mcptt.REC, Priority: mcptt.EmergencyPriority, Caller: driver.user, CallerAlias: driver.alias,
		Alert: true, Connected: true, Active: true, Talker: call.Talker,
	}, call)
	controller.speaksTo(group, driver, near)

	require.Equal(t, group, driver.call(rec), "a second press makes no second REC")
	d.requireRefused(driver.End(d.within(), group), 403, mcptt.WarningNotAuthorised)
	d.requireIn(group, controller, driver, near)
	near.speaksTo(group, controller, driver)

	controller.end(group)
	d.requireOver()
	d.requireNeverTold(group, otherController, afar, guard, roleless)
	d.requireRefused(controller.End(d.within(), group), 404, mcptt.WarningNoGroup)
}

func TestADispatcherRaisesARECInAreasThatItNames(t *testing.T) {
	d := up(t)
	dispatcher, eastern := d.controller("controller.west"), d.controller("controller.east")
	inWest, inEast, elsewhere := d.train("driver.1", west), d.train("driver.2", east), d.train("driver.3", nowhere)
	for list, members := range map[string][]*terminal{
		`FRMCS_UseAdressedArea="True", FRMCS_ListOfAdressedArea="west"`:        {inWest},
		`FRMCS_Use_AddressedArea="True",FRMCS_ListOfAddressedArea="east"`:      {eastern, inEast},
		`FRMCS_UseAddressedArea="True",FRMCS_ListOfAddressedArea="west; east"`: {eastern, inWest, inEast},
		`FRMCS_UseInitiatingArea="True",FRMCS_ListOfInitiatingArea="station"`:  {inWest},
	} {
		group := dispatcher.call(`FRMCS_CallType="FRMCS_CT_REC",` + list)
		d.requireIn(group, append([]*terminal{dispatcher}, members...)...)
		dispatcher.speaksTo(group, members...)
		dispatcher.end(group)
		d.requireOver()
		d.requireNeverTold(group, elsewhere)
	}
}

// historyOf is a REC's workflow as the Temporal UI gets it.
func (d *domain) historyOf(group schemas.SIPURI) string {
	return string(d.get("http://" + d.at(uiPort) + "/api/v1/namespaces/default/workflows/" + url.PathEscape("domain-a.rec."+mcdata.UserPart(group)) + "/history"))
}

func TestARECFollowsLocationsAndOnlyMembershipEntersItsWorkflow(t *testing.T) {
	d := up(t, `voice: ui: "UI"`)
	controller := d.controller("controller.west")
	driver, leaving, entering := d.train("driver.1", station), d.train("driver.2", west), d.train("driver.3", east)
	group := driver.call(rec)
	d.requireIn(group, controller, driver, leaving)

	for i := range 20 {
		leaving.moveTo(west - float64(i)/200)
		entering.moveTo(east + float64(i)/10)
	}
	d.requireNeverTold(group, entering)
	entering.moveTo(west)
	d.requireIn(group, controller, driver, leaving, entering)
	leaving.moveTo(east)
	d.requireIn(group, controller, driver, entering)
	driver.speaksTo(group, controller, entering)
	require.Equal(t, 2, strings.Count(d.historyOf(group), "EVENT_TYPE_WORKFLOW_EXECUTION_SIGNALED"), "one entry and one exit, of 42 reports")

	// Whoever raised it stays. A train that is turned on inside joins, and one that is turned off goes.
	driver.moveTo(nowhere)
	late := d.train("driver.4", station)
	entering.Stop()
	d.requireIn(group, controller, driver, late)
	require.NoError(t, leaving.MoveTo(d.within(), mcptt.Location{Cell: stationCell}))
	d.requireIn(group, controller, driver, late, leaving)
	late.speaksTo(group, controller, driver, leaving)

	controller.end(group)
	d.requireOver()
	rig.Eventually(t, "the workflow has ended", func() bool { return strings.Contains(d.historyOf(group), "EVENT_TYPE_WORKFLOW_EXECUTION_COMPLETED") })
	d.record(group)
}

func TestARECFollowsRoles(t *testing.T) {
	d := up(t)
	driver, guard := d.train("driver.1", station), d.train("guard.2", west)
	group := driver.call(rec)
	d.requireIn(group, driver)

	controller := d.controller("controller.west")
	require.NoError(t, guard.Activate(d.within(), "driver.2", false))
	guard.alias = uri("driver.2")
	d.requireIn(group, controller, driver, guard)
	driver.speaksTo(group, controller, guard)

	relief := d.train("", west)
	require.NoError(t, relief.Activate(d.within(), "driver.2", true))
	relief.alias = uri("driver.2")
	d.requireIn(group, controller, driver, relief)
	driver.speaksTo(group, controller, relief)

	require.NoError(t, relief.Deactivate(d.within(), "driver.2"))
	d.requireIn(group, controller, driver)
	driver.speaksTo(group, controller)
}

func TestAnAlertStandsWithoutVoiceAndAParticipantMayLeaveTheVoice(t *testing.T) {
	d := up(t)
	controller, driver, near := d.controller("controller.west"), d.train("driver.1", station), d.train("driver.2", west)
	group, err := driver.Alert(d.within(), pttclient.Setup{Criteria: rec})
	require.NoError(t, err)
	statuses := func(want ...mcptt.Status) {
		controller.until(func(s state) bool {
			listed := s.Call(group).Participants
			return len(listed) == 3 && listed[0].Status == want[0] && listed[1].Status == want[1] && listed[2].Status == want[2]
		})
	}
	statuses(mcptt.Alerting, mcptt.Alerting, mcptt.Alerting)
	require.Zero(t, d.status().Legs)

	require.NoError(t, driver.Join(d.within(), group))
	d.requireIn(group, controller, driver, near)
	require.NoError(t, near.Leave(d.within(), group))
	statuses(mcptt.Connected, mcptt.Alerting, mcptt.Connected)
	driver.speaksTo(group, controller)
	require.NoError(t, near.Join(d.within(), ""))
	driver.speaksTo(group, controller, near)

	outsider := d.train("driver.3", east)
	d.requireRefused(outsider.Join(d.within(), group), 403, mcptt.WarningNotAMember)
}

func TestAnEmergencyTakesOverFromALesserCall(t *testing.T) {
	d := up(t)
	controller, planner := d.controller("controller.west"), d.controller("controller.east")
	driver, busy := d.train("driver.1", station), d.train("driver.2", west)
	chat := planner.call(criteria(mcptt.ControllerToDriver, "driver.2"))
	cutOff := busy.talkAside(chat, long)
	planner.until(func(s state) bool { return s.Call(chat).Talker == busy.alias })

	emergency := driver.call(rec)
	require.ErrorContains(t, <-cutOff, "another call has taken over")
	d.requireIn(emergency, controller, driver, busy)
	d.requireIn(chat, planner, busy)
	require.ErrorContains(t, busy.Select(chat), "ranks higher")
	require.ErrorContains(t, busy.Talk(d.within(), chat, nil), "on hold")
	planner.Heard()
	planner.speaksTo(chat)
	driver.speaksTo(emergency, controller, busy)

	controller.end(emergency)
	busy.until(func(s state) bool { return s.Call(chat).Active })
	planner.speaksTo(chat, busy)
}

func TestARECThatNobodyEndsEndsWithItsLifetime(t *testing.T) {
	d := up(t, `voice: recLifetime: "1s"`)
	group, err := d.train("driver.1", station).Alert(d.within(), pttclient.Setup{Criteria: rec})
	require.NoError(t, err)
	rig.Eventually(t, "the driver is told", func() bool { _, told := d.terminals[0].toldOf.Load(group); return told })
	d.requireOver()
}
