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
	if err := build(dir, "/cmd/frmcs", "/cmd/frmcsctl"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	FRMCS, FRMCSCtl = filepath.Join(dir, "frmcs"), filepath.Join(dir, "frmcsctl")
	return m.Run()
}

// build has go run copy each program: unlike go build, it keeps what it has linked in the cache, for the next package of tests.
func build(dir string, packages ...string) error {
	for _, name := range packages {
		if output, err := exec.Command("go", "run", "-buildvcs=false", "-exec", "install -t '"+dir+"'", moduleRoot+name).CombinedOutput(); err != nil {
			return fmt.Errorf("build %s: %w\n%s", name, err, output)
		}
	}
	return nil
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

// slots bounds the labs that run at once, across all packages.
var slots = runtime.GOMAXPROCS(0) + 1

// takeSlot holds a slot until the test ends, if flock with these flags gets it.
func takeSlot(t *testing.T, slot, flags int) bool {
	lock, err := os.OpenFile(filepath.Join(os.TempDir(), fmt.Sprintf("frmcs-tests-%d-%d.lock", os.Getuid(), slot)), os.O_CREATE|os.O_RDONLY, 0o600)
	require.NoError(t, err)
	if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|flags) != nil {
		require.NoError(t, lock.Close())
		return false
	}
	t.Cleanup(func() { _ = lock.Close() })
	return true
}

// Parallel lets a test that starts a lab run beside others.
func Parallel(t *testing.T) {
	t.Parallel()
	require.NoError(t, touchSources())
	for ticks := time.Tick(50 * time.Millisecond); ; <-ticks {
		for slot := range slots {
			if takeSlot(t, slot, syscall.LOCK_NB) {
				return
			}
		}
	}
}

// Alone keeps other labs from running. A TUN device in a user namespace queues only 500 packets,
// so a fast flow loses some while another lab takes the processor from its roles.
func Alone(t *testing.T) {
	require.NoError(t, touchSources())
	for slot := range slots {
		require.True(t, takeSlot(t, slot, 0))
	}
}
