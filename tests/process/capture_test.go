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
	file := filepath.Join(t.TempDir(), "session.pcap")
	r := rig.Up(t, "--multipath", "off", "--start-domain", string(rig.ForeignC), "--pcap", file)
	session := rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-c"))
	trackside := r.Application(t, "rbc-c").Sessions[0].Local
	port := trackside.Port()
	rig.HangUp(t, session)
	r.RequireNoSessions(t)
	rig.Eventually(t, "the capture has the end of both legs", func() bool { return strings.Count(rig.ReadFile(t, file), "BYE sip:") == 2 })
	r.PowerOff()

	decode := func(filter, field string) string {
		// Only the inner checksums say anything: on a veth the kernel leaves the outer ones unfinished.
		checksums := fmt.Sprintf("tcp.check_checksum:%t", field == "tcp.checksum.status")
		return rig.Run(t, 0, "sh", "-c", `exec tshark "$@" 2>/dev/null`, "-", "-r", file, "-d", fmt.Sprintf("udp.port==%d,gre", port),
			"-o", checksums, "-Y", fmt.Sprintf("ipv6.addr == %s && (%s)", trackside.Addr(), filter), "-T", "fields", "-e", field)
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
