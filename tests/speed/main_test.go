// Package speed measures each figure of docs/performance.md beside its baseline. That page has the command and the methods.
package speed

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

var (
	programs = flag.String("programs", "", "a folder with frmcs, bare and peer, which are then not built")
	profiles = flag.String("profiles", "", "a folder for profiles of both gateways, taken while they are measured")
	rounds   = flag.Int("rounds", 3, "how often each figure and its baseline are measured in turn")
)

func TestMain(m *testing.M) {
	if flag.Parse(); flag.Lookup("test.bench").Value.String() != "" {
		// The flag exists and the value is well formed.
		_ = flag.Set("patience", "10m")
	}
	if *programs == "" {
		rig.Main(m)
	}
	rig.FRMCS = filepath.Join(*programs, "frmcs")
	os.Exit(m.Run())
}

var buildBaselines = sync.OnceValues(func() ([]byte, error) {
	if *programs != "" {
		return nil, nil
	}
	return exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", filepath.Dir(rig.FRMCS), "./peer", "../../workers/internal/bare").CombinedOutput()
})

// baselineProgram is the path of bare or peer.
func baselineProgram(b *testing.B, name string) string {
	output, err := buildBaselines()
	require.NoError(b, err, "%s", output)
	return filepath.Join(filepath.Dir(rig.FRMCS), name)
}

// up starts a lab with the home domain alone. The train has a plain interface, so that the baselines can use the same links.
func up(b *testing.B, multipath string) *rig.Rig {
	return rig.UpIn(b, b.TempDir(), "--domains", "1", "--radios", "0", "--multipath", multipath)
}
