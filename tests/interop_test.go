//go:build interop

package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/paulmach/orb"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/internal/lab/sim"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestInteropTheWalkThroughRunsWithCurlAndPing(t *testing.T) {
	r := upAtHome(t)
	var script strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(readFile(t, "../docs/walkthrough.md"), -1) {
		script.WriteString(block[1])
	}
	path := fmt.Sprintf("PATH=%s:%s", filepath.Dir(frmcs), os.Getenv("PATH"))
	output := run(t, 0, "env", path, "LAB="+r.Dir, "bash", "-e", "-o", "pipefail", "-c", script.String())
	require.Equal(t, 2, strings.Count(output, "2 packets transmitted, 2 received"), output)
	require.Contains(t, output, `"sessionOriginator":"localApplication"`)
	require.Contains(t, output, "1 packets transmitted, 0 received")
	r.requireNoSessions(t)
}

func TestInteropLocationComesFromARealGPSD(t *testing.T) {
	r := upAtHome(t, "--gpsd", "127.0.0.1:2947")
	etcs := r.served(t, "etcs")
	subscribe(t, etcs, eachSecond)
	require.Nil(t, report(t, etcs).GNSS, "gpsd is not running yet")

	receiver, err := sim.NewReceiver(t.Context(), gnss.Fix{Valid: true, Point: orb.Point{-70.3, -33.7}, Speed: 25, Course: 270.5})
	require.NoError(t, err)
	defer receiver.Close()
	gpsd, err := exec.LookPath("gpsd")
	require.NoError(t, err)
	begin(t, frmcs, "lab", "exec", "--dir", r.Dir, train, "--", gpsd, "--foreground", "--nowait", "--readonly", receiver.Path())

	got := awaitReport(t, etcs, func(r *fffis.LocationReport) bool { return r.GNSS != nil && r.GNSS.Speed > 0 }).GNSS
	require.Equal(t, []int32{-3141067, -3276218, 90, 270}, []int32{got.Latitude, got.Longitude, int32(got.Speed), int32(got.Direction)})
	require.Less(t, got.HorizontalAccuracy, uint8(20))

	receiver.Move(gnss.Fix{})
	require.NotEmpty(t, awaitReport(t, etcs, func(r *fffis.LocationReport) bool { return r.GNSS == nil }).ServingCellID)
}
