// Package rig is what the end-to-end tests share: the built commands, a lab for each test, and ways to play its applications.
package rig

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// moduleRoot is relative to a package of tests.
const moduleRoot = "../.."

// The built commands.
var FRMCS, FRMCSCtl string

// Main builds the commands and runs a package's tests.
func Main(m *testing.M) { os.Exit(buildAndRun(m)) }

func buildAndRun(m *testing.M) int {
	dir, err := os.MkdirTemp("", "frmcs-bin-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", dir, moduleRoot+"/cmd/...").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "build the commands: %v\n%s", err, output)
		return 1
	}
	FRMCS, FRMCSCtl = filepath.Join(dir, "frmcs"), filepath.Join(dir, "frmcsctl")
	return m.Run()
}

// touchSources makes a change to the commands run the tests again: the test cache knows only the files that a test looks at.
var touchSources = sync.OnceValue(func() error {
	return filepath.WalkDir(moduleRoot, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != moduleRoot && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
})

// Parallel lets a test that starts a lab run beside others. Across all packages, one more runs than there are processors.
func Parallel(t *testing.T) {
	t.Parallel()
	require.NoError(t, touchSources())
	for ticks := time.Tick(50 * time.Millisecond); ; <-ticks {
		for slot := range runtime.GOMAXPROCS(0) + 1 {
			lock, err := os.OpenFile(filepath.Join(os.TempDir(), fmt.Sprintf("frmcs-tests-%d-%d.lock", os.Getuid(), slot)), os.O_CREATE|os.O_RDONLY, 0o600)
			require.NoError(t, err)
			if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil {
				t.Cleanup(func() { _ = lock.Close() })
				return
			}
			require.NoError(t, lock.Close())
		}
	}
}
