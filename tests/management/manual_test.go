//go:build interop

package management

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheTutorialLeadsFromInitToARunningGateway(t *testing.T) {
	rig.Parallel(t)
	blocks := rig.ShellBlocks(t, "first-gateway.md")
	// The first block opens the shell that the rest is typed into. Its own PID namespace ends what a failure leaves running.
	script := strings.TrimSpace(blocks[0]) + ` --pid --fork --kill-child bash -e -o pipefail -c "$0"`
	shell := exec.CommandContext(rig.Within(t), "sh", "-c", "exec "+script, strings.Join(blocks[1:], ""))
	shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "PATH="+filepath.Dir(rig.FRMCS)+":"+os.Getenv("PATH")+":/usr/sbin")
	output, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", output)
	for _, want := range []string{"train-1.yaml: a valid onboard profile", `"dynamicId"`, "train-1: revision 2 is in force", "train-1: revision 3 is in force", `"revision":4`} {
		require.Contains(t, string(output), want)
	}
}

func TestInteropTheStockCueVetTakesTheSchema(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	version := rig.Run(t, 0, "go", "list", "-m", "-f", "{{.Version}}", "cuelang.org/go")
	install := exec.CommandContext(t.Context(), "go", "install", "cuelang.org/go/cmd/cue@"+strings.TrimSpace(version))
	install.Env, install.Stderr = append(os.Environ(), "GOBIN="+dir), t.Output()
	require.NoError(t, install.Run())
	cue, schema := filepath.Join(dir, "cue"), filepath.Join(dir, "schema.cue")
	require.NoError(t, os.WriteFile(schema, []byte(rig.Run(t, 0, rig.FRMCSCtl, "schema", "cue")), 0o600))
	for _, kind := range kinds {
		path := filepath.Join(dir, kind+".yaml")
		rig.Run(t, 0, rig.FRMCSCtl, "profile", "init", kind, path)
		vet := []string{"vet", "-c", "-d", schemas.Kind(kind).Definition(), schema, path}
		rig.Run(t, 0, cue, vet...)
		require.NoError(t, os.WriteFile(path, []byte(strings.Replace(rig.ReadFile(t, path), "version: 1", "version: 2", 1)), 0o600))
		require.Contains(t, rig.Run(t, 1, cue, vet...), "the only profile format")
	}
}
