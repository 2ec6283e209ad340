package api

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

var eachSecond = fffis.LocNotifReqData{LocReportType: fffis.PeriodicReport, Period: 1}

func subscribe(t *testing.T, app *lab.App, wanted fffis.LocNotifReqData) fffis.SubscriptionID {
	t.Helper()
	id, err := app.Subscribe(rig.Within(t), wanted)
	require.NoError(t, err)
	return id
}

func report(t *testing.T, app *lab.App) *fffis.LocationReport {
	t.Helper()
	event := rig.Next(t, app)
	require.NotNil(t, event.Location, lab.Text(event))
	return event.Location
}

// awaitReport skips the periodic reports from before a change.
func awaitReport(t *testing.T, app *lab.App, holds func(*fffis.LocationReport) bool) (found *fffis.LocationReport) {
	t.Helper()
	rig.Eventually(t, "the report comes", func() bool {
		found = report(t, app)
		return holds(found)
	})
	return found
}

func TestEachKindOfLocationReport(t *testing.T) {
	r := rig.UpAtHome(t)
	clock, odometer, cab := r.Served(t, "etcs"), r.Served(t, "ato"), r.Bind(t, "cab-radio", rig.HasTransport)
	r.Move(t, control.Position{Latitude: -33.75, Longitude: -70.3125, Speed: 160, Course: 270.5})
	periodic := subscribe(t, clock, eachSecond)
	got := awaitReport(t, clock, func(r *fffis.LocationReport) bool { return r.GNSS != nil && r.GNSS.Latitude < 0 })
	require.Equal(t, periodic, got.SubscriptionID)
	require.Equal(t, fffis.CellID("001-01.001000001"), got.ServingCellID)
	require.Equal(t, fffis.GNSSInformation{Latitude: -3145728, Longitude: -3276800, Speed: 160, Direction: 270, HorizontalAccuracy: 5, SpeedAccuracy: 255}, *got.GNSS)

	distance := subscribe(t, odometer, fffis.LocNotifReqData{LocReportType: fffis.DistanceReport, Distance: 1000})
	cells := subscribe(t, cab, fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport})
	// Each step is 667 m. The speed tells the reports apart.
	for step := range 4 {
		r.Move(t, control.Position{Latitude: -33.75 + 0.006*float64(step+1), Longitude: -70.3125, Speed: float64(step + 1)})
	}
	for _, step := range []uint16{2, 4} {
		got := report(t, odometer)
		require.Equal(t, distance, got.SubscriptionID)
		require.Equal(t, step, got.GNSS.Speed)
	}

	r.Move(t, control.Position{NoFix: true})
	awaitReport(t, clock, func(r *fffis.LocationReport) bool { return r.GNSS == nil })
	r.Move(t, control.Position{NoFix: true, Cell: 0xabc})
	got = report(t, cab)
	require.Equal(t, &fffis.LocationReport{SubscriptionID: cells, ServingCellID: "001-01.001000ABC", TimeStamp: got.TimeStamp}, got)
	rig.ExpectNothingElse(t, odometer)

	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	clock.Gateway.Close()
	clock.App = clock.Gateway.Resume(clock.DynamicID())
	require.NoError(t, clock.Listen(rig.Within(t)))
	rig.Eventually(t, "the subscription reports again", func() bool { return rig.Next(t, clock).Location != nil })
}

func TestEachWayToListAndUnsubscribe(t *testing.T) {
	r := rig.UpAtHome(t)
	r.Reconfigure(t, rig.Train, `staticId:    "ato"`, `staticId: "ato", location: false`, "gnss:", "// gnss:")
	etcs, ato, w := r.Served(t, "etcs"), r.Served(t, "ato"), r.Wire(t, "etcs")
	channels := "notifications/" + string(etcs.DynamicID()) + "/channels"
	const hourly = `{"locReportType":"periodicLocRep","period":3600}`
	add := func() fffis.SubscriptionID {
		body, _ := w.Send(t, "POST "+channels+"/location", hourly, http.StatusOK, "LocNotifResData")
		return rig.FromJSON[fffis.LocNotifResData](t, body).LocReportID
	}
	listed := func() []fffis.SubscriptionData {
		body, _ := w.Send(t, "GET "+channels, "", http.StatusOK, "SubscriptionsListData")
		return rig.FromJSON[[]fffis.SubscriptionData](t, body)
	}

	first, second := add(), add()
	w.Send(t, "DELETE "+channels+"/"+string(first), "", http.StatusNoContent, "")
	require.Equal(t, []fffis.SubscriptionData{{SubscriptionID: second, Channel: fffis.SubscriptionInfoData{Location: rig.FromJSON[fffis.LocNotifReqData](t, []byte(hourly))}}}, listed())
	w.Refused(t, "DELETE "+channels+"/"+string(first), "", http.StatusNotFound, fffis.UnknownSubscriptionID)
	w.Refused(t, "DELETE "+channels+"/weather", "", http.StatusNotFound, fffis.UnknownNotifChannel)
	for _, all := range []string{channels + "/location", channels} {
		add()
		w.Send(t, "DELETE "+all, "", http.StatusNoContent, "")
		require.Empty(t, listed())
	}

	for body, field := range map[string]string{
		`{"locReportType":"periodicLocRep","period":0}`:             "period",
		`{"locReportType":"periodicLocRep"}`:                        "period",
		`{"locReportType":"travelledDistanceLocRep","distance":-5}`: "distance",
	} {
		require.Contains(t, w.Refused(t, "POST "+channels+"/location", body, http.StatusBadRequest, fffis.IllFormedRequest), field)
	}
	w.Refused(t, "POST "+channels+"/location", `{"locReportType":"travelledDistanceLocRep","distance":5}`, http.StatusNotImplemented, fffis.DistanceReportNotSupported)
	for range 32 {
		add()
	}
	require.Contains(t, w.Refused(t, "POST "+channels+"/location", hourly, http.StatusForbidden, fffis.Unauthorized), "32 subscriptions")

	_, subscribing := ato.Subscribe(rig.Within(t), eachSecond)
	_, listing := ato.Subscriptions(rig.Within(t))
	for _, err := range []error{subscribing, listing, ato.UnsubscribeAll(rig.Within(t))} {
		rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
	}
}
