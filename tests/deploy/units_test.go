//go:build interop

package deploy

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

// manager takes a role's messages as systemd does.
type manager struct {
	mu   sync.Mutex
	told string
}

func listenAsSystemd(t *testing.T, path string) *manager {
	socket, err := net.ListenPacket("unixgram", path)
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	m := &manager{}
	go func() {
		for message := make([]byte, 4096); ; {
			length, _, err := socket.ReadFrom(message)
			if err != nil {
				return
			}
			m.mu.Lock()
			m.told += string(message[:length]) + "\n"
			m.mu.Unlock()
		}
	}()
	return m
}

func (m *manager) count(line string) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return strings.Count(m.told, line+"\n")
}

func TestInteropRolesNeedOnlyTheirUnitsCapabilitiesAndReportToSystemd(t *testing.T) {
	dir, err := os.MkdirTemp("", "frmcs-notify-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	managers, script := map[string]*manager{}, "case $1 in\n"
	for _, role := range []string{"onboard", "trackside", "mpgateway", "domain"} {
		managers[role] = listenAsSystemd(t, filepath.Join(dir, role))
		granted := regexp.MustCompile(`CapabilityBoundingSet=(.*)`).FindStringSubmatch(rig.ReadFile(t, "../../packaging/systemd/frmcs-"+role+".service"))[1]
		script += fmt.Sprintf("%s) granted=%s ;;\n", role, strings.NewReplacer("cap_", ",+", " ", "").Replace(strings.ToLower(granted)))
	}
	script += fmt.Sprintf(`esac; NOTIFY_SOCKET='%s'/$1 WATCHDOG_USEC=3000000 exec setpriv --no-new-privs --bounding-set -all$granted '%s' "$@"`, dir, rig.FRMCS)
	r := rig.UpAtHome(t, "--program", rig.Script(t, script))
	rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a"))
	for role, m := range managers {
		rig.Eventually(t, role+" is ready and feeds the watchdog", func() bool { return m.count("STATUS=serving\nREADY=1") == 1 && m.count("WATCHDOG=1") > 2 })
	}

	train := managers["onboard"]
	require.NoError(t, r.Lab.Cut(rig.Within(t), "engine", true))
	rig.Eventually(t, "the train finds its engine silent", func() bool { return len(r.Logged(t, rig.Train, "the watchdog was not fed")) > 0 })
	fed := train.count("WATCHDOG=1")
	status, body := r.FromMonitor(rig.Train, "/healthz")
	require.Equal(t, http.StatusServiceUnavailable, status)
	require.Contains(t, string(body), "the engine does not answer")
	require.Equal(t, fed, train.count("WATCHDOG=1"))
	require.NoError(t, r.Lab.Cut(rig.Within(t), "engine", false))
	rig.Eventually(t, "the watchdog is fed again", func() bool { return train.count("WATCHDOG=1") > fed })

	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	rig.Eventually(t, "systemd knows of the stop", func() bool { return train.count("STOPPING=1") == 1 })
}
