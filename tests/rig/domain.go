package rig

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcserver"
	"github.com/frmcs/frmcs/internal/pki"
)

// Get fetches a URL from one of the lab's hosts.
func (r *Rig) Get(ctx context.Context, host, url string) ([]byte, error) {
	trust, err := pki.Trusting(r.Gateways[Train].CA)
	if err != nil {
		return nil, err
	}
	web := http.Client{Transport: &http.Transport{
		TLSClientConfig: trust, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return r.Lab.Dial(ctx, host, network, address)
		},
	}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

func statusURL(addr netip.Addr) string {
	return "https://" + netip.AddrPortFrom(addr, 8443).String() + "/status"
}

func (r *Rig) DomainStatus(t *testing.T, node string) (status mcserver.Status) {
	t.Helper()
	body, err := r.Get(Within(t), node, statusURL(r.Domains[node].IPv4))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(body, &status))
	return status
}

// RefuseAtSIP restarts domain-b so that it has other SIP passwords for these users, until admit is called.
func (r *Rig) RefuseAtSIP(t *testing.T, users ...string) (admit func()) {
	t.Helper()
	setPasswords := func(password func(user string) string) {
		for _, user := range users {
			require.NoError(t, os.WriteFile(filepath.Join(r.Dir, "secrets", user+".abroad"), []byte(password(user)), 0o600))
		}
	}
	setPasswords(func(string) string { return "another" })
	var edits []string
	for _, user := range users {
		edits = append(edits, "secrets/"+user+".sip", "secrets/"+user+".abroad")
	}
	logins := len(r.Logged(t, "trackside-b", "MC User registered"))
	r.Reconfigure(t, "domain-b", edits...)
	Eventually(t, "the RBC is back, with its alias at home", func() bool {
		return len(r.Logged(t, "trackside-b", "MC User registered")) > logins && len(r.Logged(t, "domain-a", "connected to a partner")) > 1
	})
	return func() {
		setPasswords(func(user string) string { return ReadFile(t, filepath.Join(r.Dir, "secrets", user+".sip")) })
	}
}
