package statedir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFolderOpensOnlyForItsOwnNodeAndFormat(t *testing.T) {
	path, own := filepath.Join(t.TempDir(), "new"), Manifest{Role: "onboard", Node: "train", EngineSchema: "1"}
	dir, err := Open(path, own)
	require.NoError(t, err)
	_, err = Open(path, own)
	require.ErrorContains(t, err, "another process")
	require.NoError(t, dir.Close())

	for why, other := range map[string]Manifest{
		`belongs to the onboard node "train"`: {Role: "trackside", Node: "train", EngineSchema: "1"},
		"has engine schema 1":                 {Role: "onboard", Node: "train", EngineSchema: "2"},
	} {
		_, err = Open(path, other)
		require.ErrorContains(t, err, why)
	}
	dir, err = Open(path, own)
	require.NoError(t, err)
	require.NoError(t, dir.Close())

	require.NoError(t, os.WriteFile(dir.Path("state.json"), []byte(`{"format":99}`), 0o600))
	_, err = Open(path, own)
	require.ErrorContains(t, err, "has format 99")
}
