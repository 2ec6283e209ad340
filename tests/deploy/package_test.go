//go:build interop

package deploy

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheDemoPassesFromTheInstalledPackage(t *testing.T) {
	rig.Parallel(t)
	out, root := t.TempDir(), t.TempDir()
	rig.Run(t, 0, "env", "DPKG_DEB_COMPRESSOR_LEVEL=0", "../../packaging/deb", filepath.Dir(rig.FRMCS), runtime.GOARCH, "1.2.3", out)
	require.NoError(t, os.MkdirAll(filepath.Join(root, "var/lib/dpkg"), 0o755))
	dpkg := func(args ...string) string {
		return rig.Run(t, 0, "dpkg", append([]string{"--root", root, "--log", filepath.Join(out, "log"), "--force-not-root,script-chrootless,depends,bad-path"}, args...)...)
	}
	dpkg("--install", filepath.Join(out, "frmcs_1.2.3_"+runtime.GOARCH+".deb"))
	require.Empty(t, dpkg("--verify", "frmcs"))

	programs := filepath.Join(root, "usr/bin")
	elsewhere := func(script string) string {
		bash, err := exec.LookPath("bash")
		require.NoError(t, err)
		return rig.Run(t, 0, "env", "--ignore-environment", "--chdir", out, "PATH="+programs, "TMPDIR="+out, bash, "-ec", script)
	}
	require.Contains(t, elsewhere("frmcs demo"), "The scenario passed.")
	require.Regexp(t, `^frmcs version \S+\nfrmcsctl version \S+\n$`, elsewhere("frmcs --version; frmcsctl --version"))
	require.Contains(t, elsewhere("frmcsctl profile vet '"+root+"/usr/share/doc/frmcs/examples/onboard.cue'"), "a valid onboard profile")
	for name, typed := range map[string][2]string{"frmcs": {"tra", "trackside"}, "frmcsctl": {"doc", "doctor"}} {
		const script = `. /usr/share/bash-completion/bash_completion; . "$1"; COMP_WORDS=($2 $3) COMP_CWORD=1 COMP_LINE="$2 $3" COMP_POINT=${#COMP_LINE}; __start_$2 2>/dev/null; echo "$COMPREPLY"`
		completed := rig.Run(t, 0, "env", "PATH="+programs+":"+os.Getenv("PATH"), "bash", "-c", script, "-", filepath.Join(root, "usr/share/bash-completion/completions", name), name, typed[0])
		require.Equal(t, typed[1], strings.TrimSpace(completed))
	}

	units, err := filepath.Glob(filepath.Join(root, "lib/systemd/system/*.service"))
	require.NoError(t, err)
	require.Len(t, units, 4)
	for _, unit := range units {
		moved := filepath.Join(out, filepath.Base(unit))
		require.NoError(t, os.WriteFile(moved, []byte(strings.ReplaceAll(rig.ReadFile(t, unit), "/usr/bin", programs)), 0o644))
		require.NotContains(t, rig.Run(t, 0, "systemd-analyze", "verify", "--man=no", moved), "frmcs-")
	}

	dpkg("--purge", "frmcs")
	require.NoFileExists(t, filepath.Join(programs, "frmcs"))
}
