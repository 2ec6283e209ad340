package tests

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

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcserver"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// get fetches a URL from one of the lab's hosts.
func (r *rig) get(ctx context.Context, host, url string) ([]byte, error) {
	trust, err := pki.Trusting(r.Gateways[train].CA)
	if err != nil {
		return nil, err
	}
	web := http.Client{Transport: &http.Transport{
		TLSClientConfig: trust, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return r.Dial(ctx, host, network, address)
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

func (r *rig) domainStatus(t *testing.T, node string) (status mcserver.Status) {
	t.Helper()
	body, err := r.get(within(t), node, statusURL(r.Domains[node].IPv4))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(body, &status))
	return status
}

// refuseAtSIP restarts domain-b so that it has other SIP passwords for these users, until admit is called.
func (r *rig) refuseAtSIP(t *testing.T, users ...string) (admit func()) {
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
	logins := len(r.logged(t, "trackside-b", "MC User registered"))
	r.reconfigure(t, "domain-b", edits...)
	eventually(t, "the RBC is back, with its alias at home", func() bool {
		return len(r.logged(t, "trackside-b", "MC User registered")) > logins && len(r.logged(t, "domain-a", "connected to a partner")) > 1
	})
	return func() {
		setPasswords(func(user string) string { return readFile(t, filepath.Join(r.Dir, "secrets", user+".sip")) })
	}
}

func TestAWrongPasswordGivesNoServiceAndSaysWhy(t *testing.T) {
	for secret, why := range map[string]string{"ato.login": "did not accept the MC ID and password", "ato.sip": "403 Forbidden"} {
		t.Run(secret, func(t *testing.T) {
			r := upAtHome(t, "--timer", "N_RETRY_MCUSR_REG=0", "--timer", "T_HOLD_OFF=1h")
			wrong := filepath.Join(r.Dir, "secrets", "wrong")
			require.NoError(t, os.WriteFile(wrong, []byte("not-the-password"), 0o600))
			r.kill(t, train)
			r.editProfile(t, train, "secrets/"+secret, "secrets/wrong")
			r.start(t, train)

			ato := r.bind(t, "ato")
			detail := expectFailure(t, ato, request(t, ato, r.Apps["ato-ts"].RemoteID), fffis.MCXEndpointNotReachable)
			require.Contains(t, detail, why)
			require.NotContains(t, detail, "not-the-password")
			call(t, r.served(t, "etcs"), r.served(t, "rbc-a"))

			require.NoError(t, os.WriteFile(wrong, []byte(readFile(t, filepath.Join(r.Dir, "secrets", secret))), 0o600))
			request(t, ato, "nobody")
			expect(t, ato, lab.InService)
		})
	}
}

func TestBrokenSIPIsCountedAndDisturbsNoSession(t *testing.T) {
	r := upAtHome(t)
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	for i, message := range []string{
		"\x00\xff not SIP at all\r\n\r\n",
		"INVITE sip:a@a.example SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK1\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n",
	} {
		conn, err := r.Dial(within(t), "domain-a", "tcp", "127.0.0.1:5060")
		require.NoError(t, err)
		_, err = io.WriteString(conn, message)
		require.NoError(t, err)
		eventually(t, "the message is counted", func() bool { return r.domainStatus(t, "domain-a").Malformed > uint64(i) })
		require.NoError(t, conn.Close())
	}
	require.NotContains(t, readFile(t, r.Domains["domain-a"].Log), "not SIP", "a broken message may hold a token")
	carries(t, session)
	hangUp(t, session)
	require.Zero(t, r.domainStatus(t, "domain-a").Sessions)
}
