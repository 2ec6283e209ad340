package tests

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"

	// The test cache sees only imports, so these make a change to any role run the tests again.
	_ "github.com/frmcs/frmcs/internal/demo"
	_ "github.com/frmcs/frmcs/workers/domain"
	_ "github.com/frmcs/frmcs/workers/mpgateway"
	_ "github.com/frmcs/frmcs/workers/onboard"
)

// The built commands.
var frmcs, frmcsctl string

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

func buildAndRun(m *testing.M) int {
	dir, err := os.MkdirTemp("", "frmcs-bin-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	if output, err := exec.Command("go", "build", "-ldflags=-w", "-o", dir, "../cmd/...").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "build the commands: %v\n%s", err, output)
		return 1
	}
	// A lab spends much of its time waiting, so one more than the processors keeps them busy. A flag still overrides this.
	_ = flag.Set("test.parallel", strconv.Itoa(runtime.GOMAXPROCS(0)+1))
	frmcs, frmcsctl = filepath.Join(dir, "frmcs"), filepath.Join(dir, "frmcsctl")
	return m.Run()
}
