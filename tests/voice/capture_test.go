//go:build interop

package voice

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestInteropTsharkDecodesFloorControlAndSpeech(t *testing.T) {
	file := filepath.Join(t.TempDir(), "rec.pcap")
	r := rig.UpAtHome(t, "--voice", "--multipath", "off", "--pcap", file)
	r.Reconfigure(t, "domain-a", "voice: {", "voice: {\n\tfloor: queue: 1")
	terminal := func(name string) *lab.Terminal {
		c, err := r.Terminal(t.Context(), name)
		require.NoError(t, err)
		t.Cleanup(c.Stop)
		require.NoError(t, c.Until(rig.Within(t), inService))
		if strings.HasPrefix(name, "train") {
			require.NoError(t, c.MoveTo(rig.Within(t), mcptt.At(latitude, station)))
		}
		return c
	}
	cab, controller, second, third := terminal("cab-radio"), terminal("controller-a"), terminal("train-2"), terminal("train-3")
	ctx := rig.Within(t)
	group, err := cab.Call(ctx, pttclient.Setup{Criteria: rec})
	require.NoError(t, err)
	for _, c := range []*lab.Terminal{cab, controller, second, third} {
		require.NoError(t, c.Until(ctx, func(s state) bool { return s.Call(group).Connected }))
	}
	outcomes := make(chan error, 2)
	talk := func(c *lab.Terminal, length time.Duration, until func(pttclient.Call) bool) {
		go func() { outcomes <- c.Talk(ctx, group, lab.Tone(440, length)) }()
		require.NoError(t, c.Until(ctx, func(s state) bool { return until(s.Call(group)) }))
	}
	talk(cab, long, func(c pttclient.Call) bool { return c.Talker != "" })
	talk(second, time.Second/10, func(c pttclient.Call) bool { return c.Queued == 1 })
	require.ErrorIs(t, third.Talk(ctx, group, nil), pttclient.ErrDenied)
	require.NoError(t, controller.Talk(ctx, group, lab.Tone(440, time.Second/10)))
	require.ErrorIs(t, <-outcomes, pttclient.ErrRevoked)
	require.NoError(t, <-outcomes)

	// The signalling is in TLS, so tshark has to recognise the media by its shape.
	decode := func(filter string, fields ...string) []string {
		args := []string{"-c", `exec tshark "$@" 2>/dev/null`, "-", "-r", file, "--enable-heuristic", "rtcp_udp", "--enable-heuristic", "rtp_udp", "-Y", filter, "-T", "fields", "-E", "separator=/s"}
		for _, field := range fields {
			args = append(args, "-e", field)
		}
		lines := strings.FieldsFunc(rig.Run(t, 0, "sh", args...), func(r rune) bool { return r == '\n' })
		slices.Sort(lines)
		return slices.Compact(lines)
	}
	const mcpt, field = `rtcp.app.name == "MCPT"`, "rtcp.app_data.mcptt."
	rig.Eventually(t, "the capture has the last Floor Idle", func() bool {
		return len(decode(mcpt+" && rtcp.app.subtype == 5", field+"msg_seq_num")) == 2
	})
	for subtype, c := range map[string]struct{ fields, want []string }{
		"0": {[]string{field + "priority"}, []string{"100"}},
		"1": {[]string{field + "priority"}, []string{"100", "200"}},
		"2": {[]string{field + "msg_seq_num", "rtcp.mcptt.granted_partys_id", "rtcp.mcptt.func_alias", field + "perm_to_req_floor"}, []string{
			"1 sip:cab-radio@a.example sip:driver.train-1@a.example 1", "2 sip:controller-a@a.example sip:controller.a@a.example 1",
			"3 sip:train-2@a.example sip:driver.train-2@a.example 1",
		}},
		"3": {[]string{field + "rej_cause.floor_deny"}, []string{"7"}},
		"4": {[]string{field + "floor_ind"}, []string{"33792"}},
		"5": {[]string{field + "msg_seq_num"}, []string{"0", "4"}},
		"6": {[]string{field + "rej_cause.floor_revoke"}, []string{"4"}},
		"9": {[]string{field + "queue_pos_inf", field + "queue_pri_lev"}, []string{"1 100", "1 200", "2 100"}},
	} {
		require.Equal(t, c.want, decode(mcpt+" && !icmp && !icmpv6 && rtcp.app.subtype == "+subtype, c.fields...), "subtype "+subtype)
	}
	require.Contains(t, decode(mcpt+" && rtcp.app.subtype == 1", field+"duration"), "30")
	require.Empty(t, decode("(rtcp || rtp) && (_ws.malformed || rtcp.mcptt.unknown_fld || rtcp.length_check.bad)", "_ws.expert.message"))
	require.Equal(t, []string{"96 46"}, decode("rtp && !icmpv6", "rtp.p_type", "ipv6.tclass.dscp"))
	require.Len(t, decode("rtp", "rtp.ssrc"), 3)
}
