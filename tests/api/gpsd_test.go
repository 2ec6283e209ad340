//go:build interop

package api

import (
	"os/exec"
	"testing"

	"github.com/paulmach/orb"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/internal/lab/sim"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropLocationComesFromARealGPSD(t *testing.T) {
	r := rig.UpAtHome(t, "--gpsd", "127.0.0.1:2947")
	etcs := r.Served(t, "etcs")
	subscribe(t, etcs, eachSecond)
	require.Nil(t, report(t, etcs).GNSS, "gpsd is not running yet")

	receiver, err := sim.NewReceiver(t.Context(), gnss.Fix{Valid: true, Point: orb.Point{-70.3, -33.7}, Speed: 25, Course: 270.5})
	require.NoError(t, err)
	defer receiver.Close()
	gpsd, err := exec.LookPath("gpsd")
	require.NoError(t, err)
	rig.Begin(t, rig.FRMCS, "lab", "exec", "--dir", r.Dir, rig.Train, "--", gpsd, "--foreground", "--nowait", "--readonly", receiver.Path())

	got := awaitReport(t, etcs, func(r *fffis.LocationReport) bool { return r.GNSS != nil && r.GNSS.Speed > 0 }).GNSS
	require.Equal(t, []int32{-3141067, -3276218, 90, 270}, []int32{got.Latitude, got.Longitude, int32(got.Speed), int32(got.Direction)})
	require.Less(t, got.HorizontalAccuracy, uint8(20))

	receiver.Move(gnss.Fix{})
	require.NotEmpty(t, awaitReport(t, etcs, func(r *fffis.LocationReport) bool { return r.GNSS == nil }).ServingCellID)
}
