package statedir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyTheLatestDamagedFilesAreKept(t *testing.T) {
	dir, err := Open(t.TempDir(), Manifest{})
	require.NoError(t, err)
	defer dir.Close()
	var folders []string
	for range asideKept + 2 {
		require.NoError(t, Touch(dir.Path("broken")))
		folder, err := dir.KeepAside(dir.Path("absent"), dir.Path("broken"))
		require.NoError(t, err)
		require.NoFileExists(t, dir.Path("broken"))
		folders = append(folders, folder)
	}
	kept, err := os.ReadDir(dir.Path("damaged"))
	require.NoError(t, err)
	require.Len(t, kept, asideKept)
	for _, folder := range folders[2:] {
		require.FileExists(t, filepath.Join(folder, "broken"))
	}
}
