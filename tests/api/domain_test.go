package api

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestAWrongPasswordGivesNoServiceAndSaysWhy(t *testing.T) {
	for secret, why := range map[string]string{"ato.login": "did not accept the MC ID and password", "ato.sip": "403 Forbidden"} {
		t.Run(secret, func(t *testing.T) {
			r := rig.UpAtHome(t, "--timer", "N_RETRY_MCUSR_REG=0", "--timer", "T_HOLD_OFF=1h")
			wrong := filepath.Join(r.Dir, "secrets", "wrong")
			require.NoError(t, os.WriteFile(wrong, []byte("not-the-password"), 0o600))
			r.Kill(t, rig.Train)
			r.EditProfile(t, rig.Train, "secrets/"+secret, "secrets/wrong")
			r.Start(t, rig.Train)

			ato := r.Bind(t, "ato")
			detail := rig.ExpectFailure(t, ato, rig.Request(t, ato, r.Apps["ato-ts"].RemoteID), fffis.MCXEndpointNotReachable)
			require.Contains(t, detail, why)
			require.NotContains(t, detail, "not-the-password")
			rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a"))

			require.NoError(t, os.WriteFile(wrong, []byte(rig.ReadFile(t, filepath.Join(r.Dir, "secrets", secret))), 0o600))
			rig.Request(t, ato, "nobody")
			rig.Expect(t, ato, lab.InService)
		})
	}
}

func TestBrokenSIPIsCountedAndDisturbsNoSession(t *testing.T) {
	r := rig.UpAtHome(t)
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	for i, message := range []string{
		"\x00\xff not SIP at all\r\n\r\n",
		"INVITE sip:a@a.example SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK1\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n",
	} {
		conn, err := r.Lab.Dial(rig.Within(t), "domain-a", "tcp", "127.0.0.1:5060")
		require.NoError(t, err)
		_, err = io.WriteString(conn, message)
		require.NoError(t, err)
		rig.Eventually(t, "the message is counted", func() bool { return r.DomainStatus(t, "domain-a").Malformed > uint64(i) })
		require.NoError(t, conn.Close())
	}
	require.NotContains(t, rig.ReadFile(t, r.Domains["domain-a"].Log), "not SIP", "a broken message may hold a token")
	rig.Carries(t, session)
	rig.HangUp(t, session)
	require.Zero(t, r.DomainStatus(t, "domain-a").Sessions)
}
