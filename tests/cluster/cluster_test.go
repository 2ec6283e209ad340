//go:build interop

package cluster

import (
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/contrib/envconfig"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/tests/rig"
)

const namespace = "railway"

// cluster is upstream's server on PostgreSQL. It wants a client certificate and an API key.
type cluster struct {
	dir, address       string
	ports              []string
	database           rig.Postgres
	signer             jose.Signer
	postgres, temporal *rig.Server
}

func startCluster(t *testing.T) *cluster {
	rig.Parallel(t)
	c := &cluster{dir: t.TempDir(), ports: rig.FreePorts(t, 11)}
	c.address = "127.0.0.1:" + c.ports[1]
	require.NoError(t, os.WriteFile(c.path("password"), []byte(rand.Text()), 0o600))
	c.database = rig.NewPostgres(t, c.path("password"))

	ca, err := pki.NewAuthority(c.dir, "ca")
	require.NoError(t, err)
	_, err = ca.Issue("server", "temporal", netip.MustParseAddr("127.0.0.1"))
	require.NoError(t, err)
	_, err = ca.Issue("gateway", "gateway")
	require.NoError(t, err)

	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	private := jose.JSONWebKey{Key: key, KeyID: "test", Algorithm: string(jose.RS256)}
	require.NoError(t, os.WriteFile(c.path("keys.json"), []byte(rig.ToJSON(t, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{private.Public()}})), 0o600))
	c.signer, err = jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: private}, nil)
	require.NoError(t, err)

	c.start(t)
	require.Contains(t, rig.Run(t, 0, c.program(t, "temporal-system:admin"), "cluster", "prepare"), namespace+" is ready")
	return c
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *cluster) start(t *testing.T) {
	programs, database := rig.BuildTemporal(t), c.database.Command("127.0.0.1", c.ports[0])
	c.postgres = rig.Serve(t, "PostgreSQL", exec.Command(database[0], database[1:]...))
	rig.Eventually(t, "PostgreSQL is ready", func() bool { return strings.Contains(c.postgres.Output(t), "ready to accept connections") })

	server := exec.Command("../../deploy/temporal/start")
	server.Env = []string{
		"PATH=" + programs + ":" + os.Getenv("PATH"), "POSTGRES_SEEDS=127.0.0.1", "POSTGRES_USER=temporal", "POSTGRES_PASSWORD_FILE=" + c.path("password"),
		"TEMPORAL_SERVICES=frontend,internal-frontend,history,matching", "USE_INTERNAL_FRONTEND=true", "TEMPORAL_BROADCAST_ADDRESS=127.0.0.1",
		"TEMPORAL_AUTH_AUTHORIZER=default", "TEMPORAL_AUTH_CLAIM_MAPPER=default", "TEMPORAL_JWT_KEY_SOURCE1=file://" + c.path("keys.json"),
		"TEMPORAL_TLS_INTERNODE_SERVER_NAME=temporal", "TEMPORAL_TLS_FRONTEND_SERVER_NAME=temporal",
		"TEMPORAL_TLS_REQUIRE_CLIENT_AUTH=true", "TEMPORAL_TLS_SERVER_CA_CERT=" + c.path("ca.crt"),
		"TEMPORAL_TLS_CLIENT1_CA_CERT=" + c.path("ca.crt"), "TEMPORAL_TLS_CLIENT2_CA_CERT=" + c.path("ca.crt"),
	}
	for _, part := range []string{"SERVER", "FRONTEND"} {
		server.Env = append(server.Env, "TEMPORAL_TLS_"+part+"_CERT="+c.path("server.crt"), "TEMPORAL_TLS_"+part+"_KEY="+c.path("server.key"))
	}
	for i, name := range strings.Fields(`DB FRONTEND_GRPC FRONTEND_MEMBERSHIP FRONTEND_HTTP INTERNAL_FRONTEND_GRPC INTERNAL_FRONTEND_MEMBERSHIP
		INTERNAL_FRONTEND_HTTP HISTORY_GRPC HISTORY_MEMBERSHIP MATCHING_GRPC MATCHING_MEMBERSHIP`) {
		server.Env = append(server.Env, name+"_PORT="+c.ports[i])
	}
	c.temporal = rig.Serve(t, "Temporal", server)
}

// crash ends the server and its database without warning.
func (c *cluster) crash() {
	c.temporal.End(syscall.SIGKILL)
	c.postgres.End(syscall.SIGQUIT)
}

// settings writes the SDK's file, with an API key that has one permission.
func (c *cluster) settings(t *testing.T, permission string) string {
	key, err := jwt.Signed(c.signer).Claims(struct {
		Subject     string   `json:"sub"`
		Permissions []string `json:"permissions"`
	}{"test", []string{permission}}).Serialize()
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "temporal.toml")
	const form = "[profile.default]\naddress = %q\nnamespace = %q\napi_key = %q\n[profile.default.tls]\nserver_ca_cert_path = %q\nclient_cert_path = %q\nclient_key_path = %q\n"
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, form, c.address, namespace, key, c.path("ca.crt"), c.path("gateway.crt"), c.path("gateway.key")), 0o600))
	return path
}

// program is frmcs with those settings.
func (c *cluster) program(t *testing.T, permission string) string {
	return rig.Script(t, fmt.Sprintf("TEMPORAL_CONFIG_FILE='%s' exec '%s' \"$@\"", c.settings(t, permission), rig.FRMCS))
}

// lab has Trackside Gateways that may only write to their namespace.
func (c *cluster) lab(t *testing.T, flags ...string) *rig.Rig {
	return rig.UpIn(t, t.TempDir(), append(flags, "--temporal", c.address, "--program", c.program(t, namespace+":write"), "--multipath", "off")...)
}

func (c *cluster) client(t *testing.T) client.Client {
	options, err := envconfig.LoadClientOptions(envconfig.LoadClientOptionsRequest{ConfigFilePath: c.settings(t, namespace+":read"), DisableEnv: true})
	require.NoError(t, err)
	connected, err := client.DialContext(rig.Within(t), options)
	require.NoError(t, err)
	t.Cleanup(connected.Close)
	return connected
}
