package tests

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/frmcs/frmcs/tests/rig"
)

const module = "github.com/frmcs/frmcs/"

func TestImportsRunOneWay(t *testing.T) {
	// The lab, the demo and the cab radio play applications, so they stand above the public client.
	layers := []string{"tests", "cmd", "workers", "workflows", "activities", "internal/demo", "internal/lab", "internal/cabradio", "client", "internal", "machines", "schemas"}
	layerOf := func(path string) int {
		return slices.IndexFunc(layers, func(layer string) bool { return strings.HasPrefix(path+"/", module+layer+"/") })
	}
	for line := range strings.Lines(rig.Run(t, 0, "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...")) {
		paths := strings.Fields(line)
		from := paths[0]
		assert.GreaterOrEqual(t, layerOf(from), 0, "%s is in no layer", from)
		for _, to := range paths[1:] {
			if strings.HasPrefix(to, module) {
				assert.GreaterOrEqual(t, layerOf(to), layerOf(from), "%s imports %s", from, to)
				assert.NotEqual(t, module+"machines", from, "machines is a leaf")
			}
			if strings.HasPrefix(to, "go.temporal.io/server") {
				assert.Equal(t, module+"workers/internal/engine", from, "only the engine links the Temporal server")
			}
		}
	}
}

func TestFrmcsctlNeedsNeitherTemporalNorLinux(t *testing.T) {
	dependencies := rig.Run(t, 0, "go", "list", "-deps", module+"cmd/frmcsctl", module+"client")
	for _, heavy := range []string{"go.temporal.io", "netlink"} {
		assert.NotContains(t, dependencies, heavy)
	}
}
