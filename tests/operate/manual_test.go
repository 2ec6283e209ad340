//go:build interop

package operate

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheCommandsOfTheMonitoringPageRun(t *testing.T) {
	r := rig.UpAtHome(t)
	var script strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(rig.ReadFile(t, "../../docs/monitoring.md"), -1) {
		script.WriteString(strings.ReplaceAll(block[1], "/tmp/lab", r.Dir))
	}
	output := rig.Run(t, 0, "env", "PATH="+filepath.Dir(rig.FRMCS)+":"+os.Getenv("PATH"), "bash", "-ec", script.String())
	for _, want := range []string{"onboard is served by 001-01", `"node": "mpgateway"`, `{"phase":"serving"}`, "is a valid onboard profile"} {
		require.Contains(t, output, want)
	}
}
