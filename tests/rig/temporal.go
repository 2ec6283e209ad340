package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Postgres is a database folder of Debian's PostgreSQL, whose one user is temporal.
type Postgres struct{ Programs, dir string }

func NewPostgres(t *testing.T, passwordFile string) Postgres {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin")
	require.NotEmpty(t, found, "this test needs Debian's postgresql")
	p := Postgres{Programs: found[len(found)-1], dir: filepath.Join(t.TempDir(), "data")}
	initdb := p.command("initdb", "--username", "temporal", "--pwfile", passwordFile, "--auth", "scram-sha-256", "--no-sync", "--encoding", "UTF8", "--locale", "C")
	Run(t, 0, initdb[0], initdb[1:]...)
	require.NoError(t, os.WriteFile(filepath.Join(p.dir, "pg_hba.conf"), []byte("host all all samenet scram-sha-256\n"), 0o600))
	return p
}

// command gives the program a user id of its own, because PostgreSQL refuses to run as root.
func (p Postgres) command(program string, args ...string) []string {
	return append([]string{"unshare", "--map-user=1", "--map-group=1", filepath.Join(p.Programs, program), "-D", p.dir}, args...)
}

// Command runs the server.
func (p Postgres) Command(host, port string) []string {
	return p.command("postgres", "-h", host, "-p", port, "-k", "")
}

// BuildTemporal builds the upstream programs as the container image does, once for all tests, and returns their folder.
func BuildTemporal(t *testing.T) string {
	t.Helper()
	dir, err := buildTemporal()
	require.NoError(t, err)
	return dir
}

var buildTemporal = sync.OnceValues(func() (string, error) {
	dir := filepath.Dir(FRMCS)
	if output, err := exec.Command(moduleRoot+"/deploy/temporal/build", dir).CombinedOutput(); err != nil {
		return "", fmt.Errorf("build Temporal: %w\n%s", err, output)
	}
	return dir, nil
})
