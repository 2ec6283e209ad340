package operate

import (
	"bytes"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/conform"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestConformPassesBothAPIsAndNamesTheClausesThatAGatewayBreaks(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	check := func(code int, app string, args ...string) conform.Report {
		args = append([]string{"conform", "--lab", r.Dir, "--app", app, "--json"}, args...)
		return rig.FromJSON[conform.Report](t, []byte(rig.Run(t, code, rig.FRMCSCtl, args...)))
	}
	for app, peer := range map[string]string{"etcs": "rbc-a", "rbc-a": "etcs"} {
		answering := rig.Begin(t, rig.FRMCSCtl, "app", "accept", "--lab", r.Dir, "--app", peer)
		answering.Await(t, "fsdAvlNotif")
		caller := r.Served(t, map[string]string{"etcs": "ato-ts", "rbc-a": "ato"}[app])
		called := make(chan struct{})
		go func() {
			defer close(called)
			// The call fails until the application is bound.
			for ctx := rig.Within(t); ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
				if _, err := caller.Open(ctx, caller.Request(r.Apps[app].RemoteID, caller.Place.IPv6)); err == nil {
					return
				}
			}
		}()
		report := check(0, app, "--remote", string(r.Apps[peer].RemoteID), "--incoming")
		require.Greater(t, len(report.Results), 25)
		require.Equal(t, len(report.Results), report.Count(conform.Pass), "%+v", report)
		<-called
		answering.Terminate(t)
	}
	require.Regexp(t, `9\.12\.3\.2 +skipped +A new registration has no sessions: a tight-coupled`, rig.Run(t, 0, rig.FRMCSCtl, "conform", "--lab", r.Dir, "--app", "cab-radio"))
	r.RequireNoSessions(t)

	var failed []string
	for _, result := range check(1, "etcs", "--url", faultyGateway(t, r)).Results {
		if result.Verdict == conform.Fail {
			failed = append(failed, result.Clause)
		}
	}
	require.Equal(t, []string{"6.3.2", "6.3.4", "9.7.1", "9.10.1.4", "9.13.3", "9.11.6.3", "9.7.3"}, failed)
	require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, "conform", "--lab", r.Dir, "--app", "etcs", "--url", "onboard"), "https://host:port")
}

// faultyGateway is the train's behind a proxy that has TLS 1.2 and HTTP/1.1, asks for no certificate, and spoils four responses.
func faultyGateway(t *testing.T, r *rig.Rig) string {
	target, err := url.Parse(r.Gateways[rig.Train].API)
	require.NoError(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = r.Wire(t, "etcs").Transport
	proxy.ModifyResponse = func(response *http.Response) error {
		response.Header.Del("Location")
		switch path := response.Request.URL.Path; {
		case strings.HasSuffix(path, "/versions"):
			response.Header.Set("Content-Type", "text/plain")
		case strings.Contains(path, "/keepalive/") && response.StatusCode == http.StatusNoContent:
			response.StatusCode = http.StatusOK
		case response.StatusCode == http.StatusNotFound:
			body, err := io.ReadAll(response.Body)
			response.Header.Del("Content-Length")
			response.Body = io.NopCloser(bytes.NewReader(bytes.Replace(body, []byte("UNKNOWN_SUBSCRIPTION_ID"), []byte("NOT_FOUND"), 1)))
			return err
		}
		return nil
	}
	own, err := tls.LoadX509KeyPair(filepath.Join(r.Dir, "pki", "onboard.crt"), filepath.Join(r.Dir, "pki", "onboard.key"))
	require.NoError(t, err)
	server := httptest.NewUnstartedServer(proxy)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{own}, MaxVersion: tls.VersionTLS12}
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL
}
