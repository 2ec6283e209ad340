//go:build interop

package process

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheWalkThroughRunsWithCurlAndPing(t *testing.T) {
	r := rig.UpAtHome(t)
	var script strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(rig.ReadFile(t, "../../docs/walkthrough.md"), -1) {
		script.WriteString(block[1])
	}
	path := fmt.Sprintf("PATH=%s:%s", filepath.Dir(rig.FRMCS), os.Getenv("PATH"))
	output := rig.Run(t, 0, "env", path, "LAB="+r.Dir, "bash", "-e", "-o", "pipefail", "-c", script.String())
	require.Equal(t, 2, strings.Count(output, "2 packets transmitted, 2 received"), output)
	require.Contains(t, output, `"sessionOriginator":"localApplication"`)
	require.Contains(t, output, "1 packets transmitted, 0 received")
	r.RequireNoSessions(t)
}
