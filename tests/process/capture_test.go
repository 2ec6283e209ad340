//go:build interop

package process

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTsharkDecodesAWholeSession(t *testing.T) {
	// This domain signals without TLS.
	const gateway = "trackside-c"
	r := rig.Up(t, "--multipath", "off", "--start-domain", string(rig.ForeignC))
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-c")
	file := filepath.Join(t.TempDir(), "session.pcapng")
	capture := rig.Begin(t, rig.FRMCS, r.On(gateway, "sh", "-c", `exec dumpcap -i any -a filesize:20000 -w "$0" 2>&1`, file)...)
	capture.Await(t, "File: ")

	session := rig.Call(t, etcs, rbc)
	port := r.Application(t, "rbc-c").Sessions[0].Local.Port()
	rig.HangUp(t, session)
	r.RequireNoSessions(t)
	// The kernel hands packets over in blocks, and a capture that is stopped loses the last.
	rig.Eventually(t, "the capture has the end of the session", func() bool { return strings.Contains(rig.ReadFile(t, file), "BYE sip:") })
	capture.Terminate(t)

	decode := func(filter, field string) string {
		// Only the inner checksums say anything: on a veth the kernel leaves the outer ones unfinished.
		checksums := fmt.Sprintf("tcp.check_checksum:%t", field == "tcp.checksum.status")
		return rig.Run(t, 0, "sh", "-c", `exec tshark "$@" 2>/dev/null`, "-", "-r", file, "-d", fmt.Sprintf("udp.port==%d,gre", port),
			"-o", checksums, "-Y", filter, "-T", "fields", "-e", field)
	}
	require.Empty(t, decode("(sip && !sdp || gre) && _ws.malformed", "_ws.expert.message"))
	// tshark wants a number after a=fmtp:, where 3GPP TS 24.582 has MCDATA.
	require.Equal(t, strings.Repeat("Invalid media format\n", 2), decode("sdp", "_ws.expert.message"))
	require.Equal(t, []string{"INVITE", "ACK", "BYE"}, strings.Fields(decode("sip.Method in {\"INVITE\", \"ACK\", \"BYE\"}", "sip.Method")))
	require.Contains(t, decode("sip.Status-Code == 200 && sdp", "sdp.media"), fmt.Sprintf("application %d udp MCDATA", port))
	require.Contains(t, decode("sip.Method == \"INVITE\"", "xml.tag"), "<mcdatainfo")
	const good = "1"
	verdicts := strings.Fields(decode("gre && tcp", "tcp.checksum.status"))
	require.Greater(t, len(verdicts), 2*rig.EchoSize/1500)
	for _, verdict := range verdicts {
		require.Equal(t, good, verdict)
	}
}
