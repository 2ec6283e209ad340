//go:build interop

package idclient

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

// lemonLDAP starts Debian's LemonLDAP::NG with its demonstration users, behind TLS, and returns it as a Server.
func lemonLDAP(t *testing.T) Server {
	dir := t.TempDir()
	socket := filepath.Join(dir, "portal")
	front := httptest.NewTLSServer(&httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", r.In.Host },
		Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) }},
		ErrorLog:  log.New(io.Discard, "", 0),
	})
	t.Cleanup(front.Close)

	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	quoted := func(kind string, der []byte) string {
		return strconv.Quote(string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	fill := strings.NewReplacer("DIR", dir, "ORIGIN", front.URL, "REDIRECT", redirectURL,
		`"PRIVATE"`, quoted("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)), `"PUBLIC"`, quoted("PUBLIC KEY", public))
	for _, name := range []string{"lmConf-1.json", "lemonldap-ng.ini", "portal.pl"} {
		text, err := os.ReadFile(filepath.Join("testdata", name))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(fill.Replace(string(text))), 0o600))
	}
	portal := exec.CommandContext(t.Context(), "perl", filepath.Join(dir, "portal.pl"))
	portal.Env, portal.Stderr = append(os.Environ(), "LLNG_DEFAULTCONFFILE="+filepath.Join(dir, "lemonldap-ng.ini")), t.Output()
	ready, err := portal.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, portal.Start())
	t.Cleanup(func() { _ = portal.Wait() })
	_, err = bufio.NewReader(ready).ReadString('\n')
	require.NoError(t, err)
	return Server{Issuer: front.URL, ClientID: "frmcs", HTTP: front.Client()}
}

func TestInteropLoginAndRefreshAtLemonLDAP(t *testing.T) {
	const scope = "openid 3gpp:mc:data_service"
	server := lemonLDAP(t)
	// Each demonstration user's password is its name.
	user := schemas.Credentials{Username: "dwho", Password: "env:MC_PASSWORD"}
	t.Setenv("MC_PASSWORD", "dwho")
	token, err := server.Login(t.Context(), user, scope)
	require.NoError(t, err)
	require.EqualValues(t, "sip:dwho@a.example", token.MCDataID)
	require.InDelta(t, time.Hour, token.Lifetime, float64(time.Minute))

	next, err := server.Refresh(t.Context(), token)
	require.NoError(t, err)
	require.NotEqual(t, token.Access, next.Access)
	require.Equal(t, token.MCDataID, next.MCDataID)

	t.Setenv("MC_PASSWORD", "another")
	_, err = server.Login(t.Context(), user, scope)
	require.ErrorContains(t, err, "did not accept the MC ID and password")
}
