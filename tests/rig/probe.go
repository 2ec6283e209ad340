package rig

import (
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/operator"
)

// buildProbe links tests/probe when a test first needs it.
var buildProbe = sync.OnceValue(func() error { return build(filepath.Dir(FRMCS), "/tests/probe") })

// Probe is a program for the lab's --program.
func Probe(t testing.TB) string {
	t.Helper()
	require.NoError(t, buildProbe())
	return filepath.Join(filepath.Dir(FRMCS), "probe")
}

// On is the arguments of frmcs that run a command on one of the lab's hosts.
func (r *Rig) On(host string, command ...string) []string {
	return append([]string{"lab", "exec", "--dir", r.Dir, host, "--"}, command...)
}

// Exec returns what a command printed on one of the lab's hosts. It must succeed.
func (r *Rig) Exec(t *testing.T, host string, command ...string) string {
	t.Helper()
	return Run(t, 0, FRMCS, r.On(host, command...)...)
}

// Goroutines has a paragraph for each stack in a gateway, which starts with how many goroutines have it.
func (r *Rig) Goroutines(t testing.TB, node string) []string {
	t.Helper()
	response, err := r.Desk(t, node).Open(Within(t), http.MethodGet, operator.ProfilingPath+"/goroutine?debug=1", nil, nil)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	_, stacks, _ := strings.Cut(string(text), "\n")
	return strings.Split(stacks, "\n\n")
}
