package operate

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/doctor"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestDoctorNamesEachFaultOfAHostWithItsFix(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	profile, pki := r.Gateways[rig.Train].Profile, filepath.Join(r.Dir, "pki")
	examine := func(code int, host, profile string) []doctor.Finding {
		return rig.FromJSON[[]doctor.Finding](t, []byte(rig.Run(t, code, rig.FRMCS, r.On(host, rig.FRMCSCtl, "doctor", "--json", "--profile", profile)...)))
	}
	has := func(findings []doctor.Finding, verdict doctor.Verdict, check, detail, fix string) {
		t.Helper()
		require.True(t, slices.ContainsFunc(findings, func(f doctor.Finding) bool {
			return f.Verdict == verdict && f.Check == check && strings.Contains(f.Detail, detail) && strings.Contains(f.Fix, fix)
		}), "no %s of %s with %q and %q in %+v", verdict, check, detail, fix, findings)
	}

	running := examine(0, rig.Train, profile)
	has(running, doctor.OK, "ports", "the role is running", "")
	has(running, doctor.Warn, "modem", "the gateway is using it", "frmcsctl status")
	has(examine(1, "domain-a", r.Domains["domain-a"].Profile), doctor.Fail, "ports", "listen.https", "ss -tlnp")
	has(examine(1, "etcs", profile), doctor.Fail, "interfaces", "there is no interface apps", "ip link")

	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	stopped := examine(0, rig.Train, profile)
	for check, detail := range map[string]string{"tun": "opens", "capabilities": "CAP_NET_ADMIN", "ports": "is free", "certificates": "is valid until", "modem": "has a SIM", "gnss": "is there"} {
		has(stopped, doctor.OK, check, detail, "")
	}

	rig.Run(t, 0, rig.FRMCSCtl, "ca", "--dir", pki, "issue", "soon", "--validity", "48h")
	rig.Run(t, 0, rig.FRMCSCtl, "ca", "--dir", pki, "issue", "past", "--validity", "1ms")
	require.NoError(t, os.Remove(filepath.Join(r.Dir, "secrets", "ato.sip")))
	r.EditProfile(t, rig.Train, "onboard.crt", "soon.crt", "onboard.key", "soon.key", `clientCa:    "../pki/ca.crt"`, `clientCa: "../pki/past.crt"`,
		"192.168.10.1/24", "192.168.10.2/24", `modem: {port: "`, `modem: {port: "/missing`)
	broken := examine(1, rig.Train, profile)
	has(broken, doctor.Warn, "certificates", `"soon" expires on`, "ca issue")
	has(broken, doctor.Fail, "certificates", `"past" expired on`, "ca issue")
	has(broken, doctor.Fail, "secrets", "ato.sip", "make the file")
	has(broken, doctor.Fail, "interfaces", "does not have 192.168.10.2", "ip address add 192.168.10.2/24 dev apps")
	has(broken, doctor.Fail, "modem", "/missing", "/dev/serial/by-id")
	r.EditProfile(t, rig.Train, "soon.key", "past.key")
	has(examine(1, rig.Train, profile), doctor.Fail, "certificates", "the key is not the certificate's", "name the key")
	has(examine(1, rig.Train, filepath.Join(r.Dir, "none.cue")), doctor.Fail, "profile", "none.cue", "profile vet")

	// A user namespace in which the user has no id leaves a program no capability.
	bare := exec.Command(rig.FRMCSCtl, "doctor")
	bare.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	output, _ := bare.Output()
	require.Equal(t, 1, bare.ProcessState.ExitCode())
	require.Regexp(t, `fail +capabilities +this process lacks CAP_NET_ADMIN\n +fix: .*systemd unit.*\n(ok|warn) +clock`, string(output))
}
