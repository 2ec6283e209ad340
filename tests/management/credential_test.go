package management

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

// inKeystore gives a node of the lab a keystore with its API key, and returns the flags that name it and the edits that make it use that.
func inKeystore(t *testing.T, r *rig.Rig, node string) (flags, edits []string) {
	t.Helper()
	dir, key := filepath.Join(r.Dir, "profiles"), filepath.Join(r.Dir, "pki", node+".key")
	flags = []string{"credential", "--keystore", filepath.Join(dir, "keystore.json"), "--unlock", "file:" + filepath.Join(dir, "keystore.pass")}
	rig.Run(t, 0, rig.FRMCSCtl, append(flags, "init")...)
	rig.Run(t, 0, rig.FRMCSCtl, append(flags, "import", "api", "--from", key)...)
	require.NoError(t, os.Remove(key))
	return slices.Clip(flags), []string{`"../pki/` + node + `.key"`, `"keystore:api"`, "homeDomain:", "keystore: {path: \"keystore.json\", unlock: \"file:keystore.pass\"}\nhomeDomain:"}
}

// shownBy is what a new connection to the train's API is shown.
func shownBy(t *testing.T, r *rig.Rig, config *tls.Config) (tls.ConnectionState, error) {
	t.Helper()
	conn, err := (&tls.Dialer{Config: config}).DialContext(rig.Within(t), "tcp", strings.TrimPrefix(r.Gateways[rig.Train].API, "https://"))
	if err != nil {
		return tls.ConnectionState{}, err
	}
	defer conn.Close()
	secure, _ := conn.(*tls.Conn)
	return secure.ConnectionState(), nil
}

func TestAKeyAndAPasswordInTheKeystoreAreRotatedUnderARunningGateway(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	credential, edits := inKeystore(t, r, rig.Train)
	login := filepath.Join(r.Dir, "secrets", "etcs.login")
	rig.Run(t, 0, rig.FRMCSCtl, append(credential, "import", "etcs.login", "--from", login)...)
	require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, append(credential, "import", "etcs.login", "--from", login)...), "credential rotate")
	r.Reconfigure(t, rig.Train, append(edits, "file:../secrets/etcs.login", "keystore:etcs.login")...)
	rbc, etcs := r.Served(t, "rbc-a"), r.Served(t, "etcs")

	before, err := shownBy(t, r, r.TLSOf(t, "etcs"))
	require.NoError(t, err)
	request := filepath.Join(t.TempDir(), "request.pem")
	require.NoError(t, os.WriteFile(request, []byte(rig.Run(t, 0, rig.FRMCSCtl, append(credential, "rotate", "api", "--host", "127.0.0.1")...)), 0o600))
	rig.Run(t, 0, rig.FRMCSCtl, "ca", "issue", rig.Train, "--dir", filepath.Join(r.Dir, "pki"), "--request", request)
	after, err := shownBy(t, r, r.TLSOf(t, "etcs"))
	require.NoError(t, err)
	require.NotEqual(t, before.PeerCertificates[0].RawSubjectPublicKeyInfo, after.PeerCertificates[0].RawSubjectPublicKeyInfo)
	rig.HangUp(t, rig.Call(t, etcs, rbc))

	// The domain reads the same file, so only the new password logs in.
	const password = "another password, with a blank"
	require.NoError(t, os.WriteFile(login, []byte(password+"\r\n"), 0o600))
	rig.Run(t, 0, rig.FRMCSCtl, append(credential, "rotate", "etcs.login", "--from", login)...)
	require.NoError(t, etcs.Deregister(rig.Within(t)))
	rig.Eventually(t, "the MC user is deregistered", func() bool { return len(r.Application(t, "etcs").Users) == 0 })
	rig.Call(t, r.Served(t, "etcs"), rbc)

	for _, path := range []string{"profiles/keystore.json", "logs/onboard.log", "state/onboard/engine.db", "state/onboard/engine.db-wal"} {
		require.False(t, strings.Contains(rig.ReadFile(t, filepath.Join(r.Dir, path)), password), path)
	}
}
