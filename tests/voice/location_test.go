package voice

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/schemas"
)

func TestAControllerAsksWhereATrainIs(t *testing.T) {
	d := up(t)
	controller, driver := d.controller("controller.west"), d.train("driver.1", station)
	// The train has not reported this, so only a fresh request finds it.
	now := mcptt.At(-33.9, -70.6)
	now.Cell, now.GNSS.Speed, now.GNSS.Direction, now.GNSS.HorizontalAccuracy = stationCell, 160, 270, 7
	driver.Move(now, "")
	for _, name := range []string{"driver.1", string(driver.user)} {
		report, err := controller.Locate(d.within(), name)
		require.NoError(t, err)
		require.Equal(t, driver.user, report.User)
		require.Equal(t, now.GNSS, report.GNSS)
		require.Equal(t, now.Cell, report.Cell)
		require.WithinRange(t, report.Time, now.Time.Add(-time.Millisecond), time.Now())
	}
	_, err := driver.Locate(d.within(), "driver.1")
	d.requireRefused(err, 403, mcptt.WarningNoLocating)
	_, err = controller.Locate(d.within(), "driver.2")
	d.requireRefused(err, 403, mcptt.WarningLocationTarget)
}

func TestTheDomainConfiguresTheReportsAndACallBringsItsOwnLocation(t *testing.T) {
	d := up(t, `voice: reporting: {period: "1s", distance: 50, cellChange: false}`)
	controller, driver, entering := d.controller("controller.east"), d.train("driver.1", station), d.train("driver.2", west)
	want := schemas.Reporting{Period: schemas.Duration{Duration: time.Second}, Distance: 50}
	driver.until(func(s state) bool { return s.Reporting != nil && *s.Reporting == want })

	driver.Move(mcptt.At(latitude, yard), "")
	group := driver.call(rec)
	d.requireIn(group, controller, driver)
	entering.Move(mcptt.At(latitude, east), "")
	d.requireIn(group, controller, driver, entering)
}
