//go:build interop

package management

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ocsp"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

const operators = `operators: ["operator"]`

// respond runs OpenSSL's responder in the home domain, where only the radio reaches it.
func respond(t *testing.T, r *rig.Rig) rig.Running {
	t.Helper()
	ca := filepath.Join(r.Dir, "pki", "ca")
	responder := rig.Begin(t, rig.FRMCS, r.On("domain-a", "openssl", "ocsp", "-index", ca+".index", "-CA", ca+".crt", "-rsigner", ca+".crt", "-rkey", ca+".key", "-port", "8888", "-ignore_err")...)
	responder.Await(t, "ACCEPT")
	return responder
}

func checkStatus(t *testing.T, r *rig.Rig, whenUnreachable schemas.OutagePolicy) {
	t.Helper()
	r.Reconfigure(t, rig.Train, operators, fmt.Sprintf(`%s, ocsp: {responder: "http://%s:8888", recheck: 1, whenUnreachable: %q}`, operators, r.Domains["domain-a"].IPv4, whenUnreachable))
}

func TestInteropARevokedApplicationIsRefusedOnOpenSSLsWord(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	respond(t, r)
	checkStatus(t, r, schemas.AcceptInOutage)
	rbc, etcs, ato := r.Served(t, "rbc-a"), r.Served(t, "etcs"), r.Served(t, "ato")
	kept, ended := rig.Call(t, etcs, rbc), rig.Call(t, ato, rbc)

	var shown tls.ConnectionState
	rig.Eventually(t, "the gateway staples its status", func() bool {
		shown, _ = shownBy(t, r, r.TLSOf(t, "etcs"))
		return shown.OCSPResponse != nil
	})
	status, err := ocsp.ParseResponseForCert(shown.OCSPResponse, shown.VerifiedChains[0][0], shown.VerifiedChains[0][1])
	require.NoError(t, err)
	require.Equal(t, ocsp.Good, status.Status)

	rig.Run(t, 0, rig.FRMCSCtl, "ca", "revoke", "ato", "--dir", filepath.Join(r.Dir, "pki"))
	rig.ExpectEnd(t, ato)
	rig.Expect(t, rbc, ended.CalleeClosure())
	_, err = ato.Gateway.Register(rig.Within(t), ato.Place.RegisterData)
	rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
	require.ErrorContains(t, err, "the certificate is revoked")
	rig.HangUp(t, kept)
}

func TestInteropTheProfileDecidesWhileTheResponderIsOutOfReach(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	checkStatus(t, r, schemas.AcceptInOutage)
	rbc := r.Served(t, "rbc-a")
	rig.HangUp(t, rig.Call(t, r.Served(t, "etcs"), rbc))

	responder := respond(t, r)
	r.Reconfigure(t, rig.Train, `"accept"`, `"refuse"`)
	var ato *lab.App
	rig.Eventually(t, "the responder is reached", func() bool {
		var err error
		ato, err = r.Lab.Bind(rig.Within(t), "ato")
		return err == nil
	})
	rig.Expect(t, ato, lab.InService)
	session := rig.Call(t, ato, rbc)
	responder.End(t)
	rig.ExpectEnd(t, ato)
	require.ErrorContains(t, ato.Listen(rig.Within(t)), "the certificate's status is not known")
	rig.Carries(t, session)

	respond(t, r)
	rig.Eventually(t, "the application is let in again", func() bool { return ato.Listen(rig.Within(t)) == nil })
	rig.Expect(t, ato, lab.InService)
	rig.HangUp(t, session)
}

const pebbleSettings = `{"pebble": {
	"listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000", "certificate": "%[1]s.crt", "privateKey": "%[1]s.key",
	"httpPort": 5002, "tlsPort": 5001, "certificateValidityPeriod": 9,
	"externalAccountBindingRequired": true, "externalAccountMACKeys": {"train": %[2]q}
}}`

func TestInteropPebbleEnrolsAndRenewsTheCertificateWithNoStreamDropped(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	// The lab's own certificate has the name that is to be enrolled already.
	rig.Run(t, 0, rig.FRMCSCtl, "ca", "issue", rig.Train, "--dir", filepath.Join(r.Dir, "pki"), "--host", "127.0.0.1")
	_, edits := inKeystore(t, r, rig.Train)
	mac, settings := base64.RawURLEncoding.EncodeToString([]byte(rand.Text()+rand.Text())), filepath.Join(r.Dir, "pebble.json")
	require.NoError(t, os.WriteFile(filepath.Join(r.Dir, "secrets", "acme"), []byte(mac), 0o600))
	require.NoError(t, os.WriteFile(settings, fmt.Appendf(nil, pebbleSettings, filepath.Join(r.Dir, "pki", rig.HomeGateway), mac), 0o600))
	r.Reconfigure(t, rig.Train, append(edits, operators, operators+`, acme: {
		directory: "https://127.0.0.1:14000/dir", ca: "../pki/ca.crt", names: ["localhost"], listen: ":5002", retry: 1
		account: {id: "train", secret: "file:../secrets/acme"}
	}`)...)
	// That certificate serves until Pebble is there.
	rbc, etcs := r.Served(t, "rbc-a"), r.Served(t, "etcs")
	session := rig.Call(t, etcs, rbc)
	rig.Begin(t, rig.FRMCS, r.On(rig.Train, "env", "PEBBLE_VA_NOSLEEP=1", "pebble", "-config", settings)...)
	r.AwaitListener(t, rig.Train, "127.0.0.1:15000")
	root, err := r.Get(rig.Within(t), rig.Train, "https://127.0.0.1:15000/roots/0")
	require.NoError(t, err)
	trust := r.TLSOf(t, "etcs")
	trust.ServerName, trust.RootCAs = "localhost", x509.NewCertPool()
	require.True(t, trust.RootCAs.AppendCertsFromPEM(root))

	keys := map[string]bool{}
	awaitKeys := func(count int) {
		rig.Eventually(t, fmt.Sprint(count, " keys have been certified"), func() bool {
			if shown, err := shownBy(t, r, trust); err == nil {
				keys[string(shown.PeerCertificates[0].RawSubjectPublicKeyInfo)] = true
			}
			return len(keys) >= count
		})
	}
	awaitKeys(2)
	rig.Carries(t, session)
	rig.HangUp(t, session)
	rig.ExpectNothingElse(t, etcs)

	require.NoError(t, r.Lab.Kill(rig.Within(t), rig.Train))
	require.NoError(t, os.Remove(filepath.Join(r.Dir, "pki", rig.Train+".crt")))
	train := r.Gateways[rig.Train]
	rig.Begin(t, rig.FRMCS, r.On(rig.Train, rig.FRMCS, "onboard", "--profile", train.Profile, "--state", train.State)...)
	awaitKeys(len(keys) + 1)
}
