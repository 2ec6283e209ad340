//go:build interop

package outside

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// The lab's hosts that Kamailio and the MCX server run on.
const coreHost, coreAddress, serverHost, serverAddress = "core-a", "10.1.0.5", "domain-a", "10.1.0.10"

// behindKamailio has the train signal over TLS and the trackside over TCP. edits change the example's configuration.
func behindKamailio(t *testing.T, edits ...string) *rig.Rig {
	r := rig.UpAtHome(t, "--multipath", "off")
	dir := t.TempDir()
	subscribers := "username(str) domain(str) password(str)\n"
	passwords, err := filepath.Glob(filepath.Join(r.Dir, "secrets", "*.sip"))
	require.NoError(t, err)
	for _, path := range passwords {
		subscribers += strings.TrimSuffix(filepath.Base(path), ".sip") + ":a.example:" + rig.ReadFile(t, path)
	}
	config := filepath.Join(dir, "kamailio.cfg")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "subscriber"), []byte(subscribers), 0o600))
	require.NoError(t, os.WriteFile(config, []byte(strings.NewReplacer(edits...).Replace(rig.ReadFile(t, "../../examples/kamailio/kamailio.cfg"))), 0o600))

	args := []string{"sh", "-c", `exec kamailio "$@" >"$0" 2>&1`, filepath.Join(r.Dir, "logs", "kamailio.log"), "-DD", "-E", "-f", config, "-Y", dir, "-A", "OWN=" + coreAddress, "-A", "SERVER=" + serverAddress}
	for name, value := range map[string]string{
		"REALM": "a.example", "NEXT_HOP": "sip:" + serverAddress + ":5060;transport=tcp", "USERS": "text://" + dir,
		"CERT": filepath.Join(r.Dir, "pki", coreHost+".crt"), "KEY": filepath.Join(r.Dir, "pki", coreHost+".key"),
	} {
		args = append(args, "-A", fmt.Sprintf("%s=%q", name, value))
	}
	rig.Begin(t, rig.FRMCS, r.On(coreHost, args...)...)
	r.AwaitListener(t, coreHost, coreAddress+":5061")

	r.Kill(t, rig.Train)
	r.Kill(t, rig.HomeGateway)
	// The server then knows no SIP password that would let a gateway in.
	r.Kill(t, serverHost)
	profile := r.Domains[serverHost].Profile
	require.NoError(t, os.WriteFile(profile, []byte(strings.ReplaceAll(rig.ReadFile(t, profile), `.sip"`, `.login"`)+`sipCores: ["`+coreAddress+`"]`+"\n"), 0o600))
	r.Start(t, serverHost)
	const direct = `{address: "[fd00:1::10]:5061", transport: "tls"}`
	r.EditProfile(t, rig.Train, direct, `{address: "`+coreAddress+`:5061", transport: "tls"}`)
	r.EditProfile(t, rig.HomeGateway, direct, `{address: "`+coreAddress+`:5060", transport: "tcp"}`)
	r.Start(t, rig.HomeGateway)
	r.Start(t, rig.Train)
	return r
}

func TestInteropSessionsWorkThroughKamailio(t *testing.T) {
	r := behindKamailio(t, `auth_challenge(REALM, "1");`, `auth_challenge(REALM, "1"); xlog("challenged $rm over $pr\n");`, `loadmodule "pv.so"`, "loadmodule \"pv.so\"\nloadmodule \"xlog.so\"")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	outgoing, incoming := rig.Call(t, etcs, rbc), rig.Call(t, rbc, etcs)

	// A new connection needs a new contact at the registrar, and a re-INVITE along the recorded route.
	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	rig.ListenAgain(t, etcs)
	rig.Expect(t, etcs, lab.InService)
	for _, session := range []*lab.Session{incoming, outgoing} {
		rig.Carries(t, session)
		rig.HangUp(t, session)
	}

	id := rig.Request(t, etcs, rbc.Place.RemoteID)
	withdrawn := rig.Offered(t, rbc)
	require.NoError(t, etcs.CloseSession(rig.Within(t), id))
	rig.Expect(t, rbc, lab.Closure(withdrawn, fffis.RemoteApplication))
	r.RequireNoSessions(t)

	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	require.Equal(t, int(r.Status(t, rig.HomeGateway).Counters["mcUsers"]), r.DomainStatus(t, serverHost).Registered)
	log := rig.ReadFile(t, filepath.Join(r.Dir, "logs", "kamailio.log"))
	for _, method := range []string{"REGISTER", "PUBLISH", "SUBSCRIBE", "INVITE", "BYE"} {
		require.Contains(t, log, "challenged "+method+" over tls")
		require.Contains(t, log, "challenged "+method+" over tcp")
	}
}
