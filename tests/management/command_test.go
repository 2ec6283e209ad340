package management

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/tests/rig"
)

var kinds = []string{"onboard", "trackside", "application", "domain", "mpgateway"}

func TestANewProfileIsValidAndTheSameInEachFormat(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, kind := range kinds {
		first := filepath.Join(dir, kind+".yaml")
		for _, format := range []string{"yaml", "cue", "json"} {
			path, shown := filepath.Join(dir, kind+"."+format), filepath.Join(dir, kind+"-shown."+format)
			rig.Run(t, 0, rig.FRMCSCtl, "profile", "init", kind, path)
			require.NoError(t, os.WriteFile(shown, []byte(rig.Run(t, 0, rig.FRMCSCtl, "profile", "show", path)), 0o600))
			require.Empty(t, rig.Run(t, 0, rig.FRMCSCtl, "profile", "diff", first, shown))
		}
		require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, "profile", "init", kind, first), "exists")
	}
	require.Equal(t, 6*len(kinds), strings.Count(rig.Run(t, 0, rig.FRMCSCtl, "profile", "vet", dir), "a valid"))
	require.Contains(t, rig.ReadFile(t, filepath.Join(dir, "onboard-shown.yaml")), "T_HOLD_OFF: 30s")
}

func TestVetAndDiffServeAnotherProjectsCI(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	fleet, good, bad := filepath.Join(dir, "fleet.yaml"), filepath.Join(dir, "good.yaml"), filepath.Join(dir, "wrong.yaml")
	rig.Run(t, 0, rig.FRMCSCtl, "profile", "init", "onboard", fleet)
	require.NoError(t, os.WriteFile(good, []byte("base: fleet.yaml\nname: train-2\n"), 0o600))
	require.NoError(t, os.WriteFile(bad, []byte("base: fleet.yaml\nrevison: 2\n"), 0o600))

	verdicts := rig.FromJSON[[]schemas.Verdict](t, []byte(rig.Run(t, 1, rig.FRMCSCtl, "profile", "vet", "--json", dir)))
	require.Len(t, verdicts, 3)
	require.True(t, verdicts[0].IsBase)
	require.Empty(t, verdicts[1].Problems)
	require.Len(t, verdicts[2].Problems, 1)
	require.Equal(t, 2, verdicts[2].Problems[0].Line)

	require.Equal(t, "~ name: \"train-1\" -> \"train-2\"\n", rig.Run(t, 1, rig.FRMCSCtl, "profile", "diff", fleet, good))
	require.JSONEq(t, `[{"field": "name", "old": "train-1", "new": "train-2"}]`, rig.Run(t, 1, rig.FRMCSCtl, "profile", "diff", "--json", fleet, good))
	require.Contains(t, rig.Run(t, 2, rig.FRMCSCtl, "profile", "diff", fleet, bad), "wrong.yaml:2: revison")
}
