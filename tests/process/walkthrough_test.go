//go:build interop

package process

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheWalkThroughRunsWithCurlAndPing(t *testing.T) {
	r := rig.UpAtHome(t)
	output := r.FollowManual(t, "walkthrough.md", t.TempDir())
	require.Equal(t, 2, strings.Count(output, "2 packets transmitted, 2 received"), output)
	require.Contains(t, output, `"sessionOriginator":"localApplication"`)
	require.Contains(t, output, "1 packets transmitted, 0 received")
	r.RequireNoSessions(t)
}
