//go:build interop

package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/contrib/envconfig"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropGatewaysShareAClusterThatRestarts(t *testing.T) {
	c := startCluster(t)
	r := c.lab(t, "--domains", "2", "--lease", "10m")
	etcs, rbcA, rbcB := r.Served(t, "etcs"), r.Served(t, "rbc-a"), r.Served(t, "rbc-b")
	sessions := []*lab.Session{rig.Call(t, etcs, rbcA), rig.Call(t, etcs, rbcB)}

	temporal := c.client(t)
	for node, app := range map[string]string{rig.HomeGateway: "rbc-a", "trackside-b": "rbc-b"} {
		require.NoFileExists(t, filepath.Join(r.Gateways[node].State, "engine.db"))
		rig.Eventually(t, "the cluster lists the session of "+node, func() bool {
			query := fmt.Sprintf("StaticId = '%s' AND AppCategory = 'etcs' AND CommunicationCategory = 'atp-regular'", app)
			found, err := temporal.ListWorkflow(rig.Within(t), &workflowservice.ListWorkflowExecutionsRequest{Query: query})
			require.NoError(t, err)
			return len(found.Executions) == 1 && strings.HasPrefix(found.Executions[0].TaskQueue, node+"-")
		})
	}

	c.crash()
	for _, session := range sessions {
		rig.Carries(t, session)
	}
	c.start(t)
	awaitCluster(t, c)
	// The lease outlasts the restart, so the applications keep their streams and notice nothing.
	for _, session := range sessions {
		rig.Carries(t, session)
		rig.HangUp(t, session)
	}
	rig.HangUp(t, rig.Call(t, etcs, rbcB))
	r.RequireNoSessions(t)

	// A restart on the same folder need not wait for the lease either.
	session := rig.Call(t, etcs, rbcA)
	r.Kill(t, rig.HomeGateway)
	r.Start(t, rig.HomeGateway)
	rig.Carries(t, session)
}

func awaitCluster(t *testing.T, c *cluster) {
	rig.Run(t, 0, c.program(t, "temporal-system:admin"), "cluster", "prepare")
	temporal := c.client(t)
	rig.Eventually(t, "the cluster serves workflows", func() bool {
		_, err := temporal.DescribeWorkflowExecution(rig.Within(t), rig.HomeGateway, "")
		return err == nil
	})
}

func TestInteropTunnelsOutlastAnOutageLongerThanTheLease(t *testing.T) {
	c := startCluster(t)
	r := c.lab(t, "--domains", "1", "--lease", "8s")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)

	c.crash()
	rig.ExpectEnd(t, rbc)
	r.AwaitPhase(t, rig.HomeGateway, monitor.NoCluster)
	rig.Carries(t, session)
	c.start(t)
	r.AwaitPhase(t, rig.HomeGateway, monitor.Serving)
	rig.ListenAgain(t, rbc)
	rig.Expect(t, rbc, lab.InService)
	rig.Carries(t, session)
	rig.HangUp(t, session)
	rig.HangUp(t, rig.Call(t, etcs, rbc))
	r.RequireNoSessions(t)

	t.Run("settings", func(t *testing.T) { checkSettings(t, c, r) })
}

// checkSettings starts further nodes of the running one's name. None gets as far as its host's network.
func checkSettings(t *testing.T, c *cluster, r *rig.Rig) {
	profile := r.Gateways[rig.HomeGateway].Profile
	node := func(permission string, settings ...string) []string {
		return append(append(settings, "TEMPORAL_ADDRESS="+c.address), c.program(t, permission), "trackside", "--profile", profile, "--state", t.TempDir())
	}
	require.Contains(t, rig.Run(t, 1, "env", node("another:write")...), "may write to the namespace")
	require.Contains(t, rig.Run(t, 1, "env", node("temporal-system:admin", "TEMPORAL_NAMESPACE=misspelt")...), "frmcs cluster prepare")
	require.Contains(t, rig.Run(t, 1, c.program(t, namespace+":write"), "cluster", "prepare"), "unauthorized")
	lacksCA := node(namespace+":write", "TEMPORAL_TLS_SERVER_CA_CERT_PATH="+r.Gateways[rig.HomeGateway].CA)
	rig.Begin(t, "sh", append([]string{"-c", `exec env "$@" 2>&1`, "-"}, lacksCA...)...).Await(t, "unknown authority")

	// The same settings, all in the profile.
	given, err := envconfig.LoadClientConfigProfile(envconfig.LoadClientConfigProfileOptions{ConfigFilePath: c.settings(t, namespace+":write"), DisableEnv: true})
	require.NoError(t, err)
	site := filepath.Join(t.TempDir(), "site.cue")
	const form = "kind: \"trackside\"\nversion: 1\nbase: %q\nengine: cluster: {address: %q, namespace: %q, apiKey: \"env:KEY\", tls: {ca: %q, certificate: %q, key: %q}}\n"
	require.NoError(t, os.WriteFile(site, fmt.Appendf(nil, form, profile, c.address, namespace, c.path("ca.crt"), c.path("gateway.crt"), c.path("gateway.key")), 0o600))
	second := rig.Begin(t, "sh", "-c", `exec env "$@" 2>&1`, "-", "KEY="+given.APIKey, rig.FRMCS, "trackside", "--profile", site, "--state", t.TempDir())
	require.Contains(t, string(second.Await(t, "standing by")), r.Gateways[rig.HomeGateway].State)
	second.Terminate(t)
	require.NotContains(t, rig.ReadFile(t, r.Gateways[rig.HomeGateway].Log), given.APIKey)
}
