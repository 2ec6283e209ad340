package location

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/paulmach/orb"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func subscribed(request fffis.LocNotifReqData) (*Service, chan fffis.LocationReport) {
	reports := make(chan fffis.LocationReport, 100)
	s := New(Config{Report: func(_ fffis.StaticID, report fffis.LocationReport) { reports <- report }})
	s.SetSubscriptions("app", []fffis.SubscriptionData{{SubscriptionID: "id", Channel: fffis.SubscriptionInfoData{Location: request}}})
	return s, reports
}

func north(metres float64) gnss.Fix {
	return gnss.Fix{Valid: true, Point: orb.Point{0, metres / 111319}}
}

func TestPeriodicReportsKeepTimeAndDropAStaleFix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		s, reports := subscribed(fffis.LocNotifReqData{LocReportType: fffis.PeriodicReport, Period: 4})
		s.SetCell("001-01.000000001")
		s.SetFix(north(0))
		first, second := <-reports, <-reports
		require.Equal(t, []time.Duration{4 * time.Second, 8 * time.Second}, []time.Duration{first.TimeStamp.Sub(start), second.TimeStamp.Sub(start)})
		require.NotNil(t, first.GNSS)
		require.Nil(t, second.GNSS)

		s.SetCell("")
		time.Sleep(time.Minute)
		s.SetSubscriptions("app", nil)
		require.Empty(t, reports, "there is nothing to report")
	})
}

func TestDistanceIsAlongTheWayAndNoiseDoesNotAddUp(t *testing.T) {
	s, reports := subscribed(fffis.LocNotifReqData{LocReportType: fffis.DistanceReport, Distance: 100})
	for i := range 200 {
		s.SetFix(north(float64(i % 2 * 3)))
	}
	s.SetFix(north(60))
	s.SetFix(gnss.Fix{})
	require.Empty(t, reports)
	s.SetFix(north(10))
	require.Len(t, reports, 1)
}

func TestAGapInCoverageIsNoCellChange(t *testing.T) {
	s, reports := subscribed(fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport})
	for _, cell := range []fffis.CellID{"a", "a", "", "a", "b"} {
		s.SetCell(cell)
	}
	require.Len(t, reports, 2)
}

func TestAnAreaTriggersOnceForEachEntry(t *testing.T) {
	entries := 0
	s := New(Config{Areas: []schemas.Area{{Polygon: [][2]float64{{-1, 1}, {1, 1}, {0, 2}}}}, Entered: func(schemas.Area) { entries++ }})
	for _, fix := range []gnss.Fix{north(0), north(120e3), {}, north(130e3), north(0), north(120e3)} {
		s.SetFix(fix)
	}
	require.Equal(t, 2, entries)
}
