package modem

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzAReplyYieldsOnlyUsableValues(f *testing.F) {
	f.Add("+C5GREG: 2,1,\"000001\",\"00000A001\",11\n+COPS: 1,2,\"00101\",11")
	f.Add(`+CGCONTRDP: 1,5,"frmcs","10.0.0.2.255.255.255.0","10.0.0.1","10.0.0.53",,,,,,1400`)
	f.Add(`+CGCONTRDP: 1,5,"frmcs","2001:db8::2/64","fe80::1%wwan0","2001:db8::53"`)
	f.Add(`+CGCONTRDP: 1,5,"frmcs","::%wwan0"`)
	f.Fuzz(func(t *testing.T, reply string) {
		lines := strings.Split(reply, "\n")
		if isUnsolicited(lines[0]) {
			lines = lines[1:]
		}
		if r := parseRegistration(lines, lines); r.PLMN != "" {
			require.Regexp(t, `^\d{3}-\d{2,3}$`, string(r.PLMN))
			require.Regexp(t, `^(\d{3}-\d{2,3}\.[0-9A-F]{9})?$`, string(r.Cell))
		}
		session := parseSession(lines)
		for _, prefix := range session.Addresses {
			require.True(t, prefix.IsValid() && !prefix.Addr().IsUnspecified(), prefix)
		}
		require.True(t, session.MTU == 0 || session.MTU >= 1280, session.MTU)
	})
}
