//go:build interop

package deploy

import (
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTheComposeServicesRunAsPlainProcesses(t *testing.T) {
	rig.Parallel(t)
	var p project
	require.NoError(t, yaml.Unmarshal([]byte(rig.Run(t, 0, "docker-compose", "--file", "../../docker-compose.yml", "config")), &p))
	h := newHost(t, p)
	for _, name := range rig.Keys(p.Services) {
		h.up(t, name)
	}
	var destination []string
	rig.Eventually(t, "ETCS has its session", func() bool {
		destination = regexp.MustCompile(`"destApplicationIPAddress":\{"v4":"(.*?)"`).FindStringSubmatch(h.containers["etcs"].Output(t))
		return destination != nil
	})

	var printed strings.Builder
	for _, line := range regexp.MustCompile(`(?m)^docker compose exec (\S+) (.*)`).FindAllStringSubmatch(rig.ReadFile(t, "../../docs/compose.md"), -1) {
		output, err := h.containers[line[1]].command("sh", "-c", strings.Replace(line[2], "ADDRESS", destination[1], 1)).CombinedOutput()
		require.NoError(t, err, "%s\n%s", line[0], output)
		printed.Write(output)
	}
	require.Contains(t, printed.String(), "2 packets transmitted, 2 received")
	require.Regexp(t, `atp-regular +quic`, printed.String())

	// Docker forwards a published port to the container's address.
	for name, s := range p.Services {
		for _, published := range s.Ports {
			require.True(t, strings.HasPrefix(published, "127.0.0.1:"), "%s publishes %s", name, published)
			target := strings.TrimSuffix(strings.Split(published, ":")[2], "/tcp")
			for _, network := range s.Networks {
				shell(t, h.pid, "bash -c ': </dev/tcp/"+network.Address.String()+"/"+target+"'")
			}
		}
	}
	curl := "curl --silent --noproxy '*' http://" + p.Services["temporal-ui"].Networks["engine"].Address.String() + ":8233/api/v1/"
	require.Contains(t, shell(t, h.pid, curl+"settings"), `"DisableWriteActions":true`)
	rig.Eventually(t, "the cluster's UI lists the session", func() bool {
		return strings.Contains(shell(t, h.pid, curl+"namespaces/frmcs/workflows"), "trackside.session.")
	})

	authority := filepath.Join(h.dir, "pki", "ca.crt")
	before, again := rig.ReadFile(t, authority), h.containers["first-start"]
	require.NoError(t, again.command(again.Command...).Run())
	require.Equal(t, before, rig.ReadFile(t, authority), "a second start keeps the certificates")
	for _, name := range []string{"onboard", "trackside"} {
		h.containers[name].End(syscall.SIGTERM)
		require.Zero(t, h.containers[name].ExitCode(), name)
	}
}
