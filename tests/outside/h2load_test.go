//go:build interop

package outside

import (
	"crypto/tls"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

// withCertificate adds TLS to connections, because Debian's h2load cannot present a client certificate. The HTTP/2 is h2load's own.
func withCertificate(t *testing.T, api string, config *tls.Config) (url string) {
	config.NextProtos = []string{"h2"}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			plain, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer plain.Close()
				if secure, err := tls.Dial("tcp", strings.TrimPrefix(api, "https://"), config); err == nil {
					go func() { _, _ = io.Copy(plain, secure) }()
					_, _ = io.Copy(secure, plain)
					_ = secure.Close()
				}
			}()
		}
	}()
	return "http://" + listener.Addr().String()
}

func TestInteropH2loadDrivesBothAPIs(t *testing.T) {
	const sessions = 20
	r := rig.UpAtHome(t, "--multipath", "off")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	for caller, callee := range map[*lab.App]*lab.App{etcs: rbc, rbc: etcs} {
		name := string(caller.Place.StaticID)
		root := withCertificate(t, r.Gateways[caller.Place.Gateway].API, r.TLSOf(t, name)) + "/" + string(caller.Gateway.API()) + "/v0.1/"
		id := "/" + string(caller.DynamicID())
		require.Contains(t, rig.Run(t, 0, "h2load", "-n", "2000", "-c", "8", "-m", "32", root+"keepalive"+id, root+"sessions"+id), "status codes: 2000 2xx")

		body := filepath.Join(t.TempDir(), "request.json")
		require.NoError(t, os.WriteFile(body, []byte(rig.ToJSON(t, caller.Request(callee.Place.RemoteID, caller.Place.IPv6))), 0o600))
		require.Contains(t, rig.Run(t, 0, "h2load", "-n", strconv.Itoa(sessions), "-c", "2", "-m", "10", "-d", body, "-H", "content-type: application/json", root+"sessions"+id), "status codes: 20 2xx")
		for range sessions {
			require.NoError(t, callee.Accept(rig.Within(t), rig.Offered(t, callee), callee.Place.IPv6))
		}
		for range sessions {
			require.NotNil(t, rig.Next(t, caller).FinalAnswer.Success)
		}
	}
}
