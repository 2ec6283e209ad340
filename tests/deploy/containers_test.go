//go:build interop

package deploy

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

// workingDir is the Dockerfile's.
const workingDir = "/frmcs"

// project is docker-compose.yml, as `docker-compose config` prints it.
type project struct {
	Services map[string]service
	Networks map[string]struct {
		IPAM struct {
			Config []struct{ Subnet netip.Prefix }
		}
	}
}

type service struct {
	Image, Restart       string
	Command, Volumes     []string
	Environment, Sysctls map[string]string
	CapAdd               []string                              `yaml:"cap_add"`
	CapDrop              []string                              `yaml:"cap_drop"`
	DependsOn            map[string]struct{ Condition string } `yaml:"depends_on"`
	Healthcheck          struct{ Test []string }
	Ports                []string
	Networks             map[string]struct {
		Address netip.Addr `yaml:"ipv4_address"`
	}
}

// host stands in for Docker. Each service gets a network namespace with its addresses, its capabilities, a
// read-only /proc/sys, and a folder with its volumes. It shares the rest of the machine's files.
type host struct {
	project
	dir, path, pid string
	containers     map[string]*container
}

type container struct {
	service
	*rig.Server
	dir, pid string
	env      []string
}

// holdNamespaces returns a process that keeps the namespaces which a command has made.
func holdNamespaces(t *testing.T, command ...string) (pid string) {
	holder := rig.Serve(t, "a holder of namespaces", exec.Command(command[0], append(command[1:], "sh", "-c", "echo made && exec sleep infinity")...))
	rig.Eventually(t, "the namespaces are made", func() bool { return strings.Contains(holder.Output(t), "made") })
	return holder.PID()
}

func inside(pid string, command ...string) []string {
	return append([]string{"nsenter", "--target", pid, "--user", "--preserve-credentials", "--net", "--mount"}, command...)
}

func shell(t *testing.T, pid string, lines ...string) string {
	return rig.Run(t, 0, "nsenter", inside(pid, "sh", "-ec", strings.Join(lines, "\n"))[1:]...)
}

func newHost(t *testing.T, p project) *host {
	h := &host{project: p, dir: t.TempDir(), path: rig.BuildTemporal(t) + ":" + os.Getenv("PATH"), containers: map[string]*container{}}
	h.pid = holdNamespaces(t, "unshare", "--map-root-user", "--net", "--mount")
	for name, network := range p.Networks {
		subnet := network.IPAM.Config[0].Subnet
		shell(t, h.pid, "ip link add "+name+" up type bridge", fmt.Sprintf("ip address add %s/%d dev %s", subnet.Addr().Next(), subnet.Bits(), name))
	}
	return h
}

func (h *host) create(t *testing.T, name string) *container {
	c := &container{service: h.Services[name], dir: t.TempDir(), env: []string{"PATH=" + h.path}}
	c.pid = holdNamespaces(t, inside(h.pid, "unshare", "--net", "--mount")...)
	setUp := []string{"ip link set lo up"}
	for i, network := range rig.Keys(c.Networks) {
		subnet, device := h.Networks[network].IPAM.Config[0].Subnet, fmt.Sprintf("eth%d", i)
		shell(t, h.pid, fmt.Sprintf("ip link add v%s-%d master %s up type veth peer name %s netns %s", c.pid, i, network, device, c.pid))
		setUp = append(setUp, fmt.Sprintf("ip address add %s/%d dev %s", c.Networks[network].Address, subnet.Bits(), device), "ip link set "+device+" up",
			fmt.Sprintf("ip route replace default via %s", subnet.Addr().Next()))
	}
	for key, value := range c.Sysctls {
		setUp = append(setUp, "echo "+value+" >/proc/sys/"+strings.ReplaceAll(key, ".", "/"))
	}
	shell(t, c.pid, append(setUp, "mount --rbind /proc/sys /proc/sys", "mount -o remount,bind,ro /proc/sys")...)

	require.NoError(t, os.CopyFS(filepath.Join(c.dir, "deploy"), os.DirFS("../../deploy")))
	for _, volume := range c.Volumes {
		parts := strings.Split(volume, ":")
		require.NoError(t, os.MkdirAll(filepath.Join(h.dir, parts[0]), 0o755))
		require.NoError(t, os.Symlink(filepath.Join(h.dir, parts[0]), filepath.Join(c.dir, filepath.Base(parts[1]))))
	}
	for key, value := range c.Environment {
		c.env = append(c.env, key+"="+value)
	}
	return c
}

// command is `docker compose exec`.
func (c *container) command(args ...string) *exec.Cmd {
	if slices.Contains(c.CapDrop, "ALL") {
		args = append([]string{"setpriv", "--bounding-set", strings.ToLower(strings.Join(append([]string{"-all"}, c.CapAdd...), ",+"))}, args...)
	}
	cmd := exec.Command("nsenter", inside(c.pid, append([]string{"env", "--chdir", c.dir}, args...)...)[1:]...)
	cmd.Env = c.env
	return cmd
}

// up starts a service once those that it depends on are as far as it wants them.
func (h *host) up(t *testing.T, name string) *container {
	if c, started := h.containers[name]; started {
		return c
	}
	for _, other := range rig.Keys(h.Services[name].DependsOn) {
		h.up(t, other).await(t, other, h.Services[name].DependsOn[other].Condition)
	}
	c := h.create(t, name)
	command := c.Command
	switch {
	case strings.HasPrefix(c.Image, "postgres:"):
		database := rig.NewPostgres(t, strings.Replace(c.Environment["POSTGRES_PASSWORD_FILE"], workingDir, c.dir, 1))
		command, c.env = database.Command("*", "5432"), []string{"PATH=" + database.Programs + ":" + h.path}
	// Only the applications are started again, so that a role that ends fails the test.
	case c.Restart == "always":
		command = append([]string{"sh", "-c", `while :; do "$@"; sleep 1; done`, "-"}, command...)
	}
	c.Server, h.containers[name] = rig.Serve(t, name, c.command(command...)), c
	return c
}

func (c *container) await(t *testing.T, name, condition string) {
	switch condition {
	case "service_healthy":
		rig.Eventually(t, name+" is healthy", func() bool {
			require.Equal(t, -1, c.ExitCode(), "%s has exited", name)
			time.Sleep(200 * time.Millisecond)
			return c.command(c.Healthcheck.Test[1:]...).Run() == nil
		})
	case "service_completed_successfully":
		rig.Eventually(t, name+" has exited", func() bool { return c.ExitCode() != -1 })
		require.Zero(t, c.ExitCode(), name)
	}
}
