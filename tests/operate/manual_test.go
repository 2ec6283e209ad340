//go:build interop

package operate

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheCommandsOfTheMonitoringPageRun(t *testing.T) {
	r := rig.UpAtHome(t)
	output := r.FollowManual(t, "monitoring.md", t.TempDir())
	for _, want := range []string{"onboard is served by 001-01", `"node": "mpgateway"`, `{"phase":"serving"}`, "is a valid onboard profile"} {
		require.Contains(t, output, want)
	}
}
