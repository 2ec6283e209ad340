package speed

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

// The hosts' kernels hand the gateways bundles, and check or cut apart what the gateways make of them.
func TestBulkTrafficArrivesUnchangedInEitherIPVersion(t *testing.T) {
	for _, multipath := range []string{"off", "quic", "tunnel"} {
		t.Run(multipath, func(t *testing.T) {
			r := rig.UpAtHome(t, "--multipath", multipath)
			ato, trackside := r.Served(t, "ato"), r.Served(t, "ato-ts")
			for _, from := range []netip.Addr{ato.Place.IPv4, ato.Place.IPv6} {
				for _, at := range []netip.Addr{trackside.Place.IPv4, trackside.Place.IPv6} {
					s := rig.CallOver(t, ato, trackside, from, at)
					require.NoError(t, s.Echo(rig.Within(t), 2<<20), "from %s to %s", from, at)
					requireBundleOfDatagrams(t, r, s)
				}
			}
			for node := range r.Gateways {
				counters := r.Status(t, node).Counters
				require.Zero(t, counters["packetsMalformed"]+counters["packetsWithWrongAddress"], node)
			}
		})
	}
}

func requireBundleOfDatagrams(t *testing.T, r *rig.Rig, s *lab.Session) {
	const size = 1200
	inbox, port := r.Inbox(t, s.Callee.Place.Host, s.Accepted)
	conn := r.Dial(t, s.Caller.Place.Host, "udp", netip.AddrPortFrom(s.Destination, port))
	raw, err := conn.(*net.UDPConn).SyscallConn()
	require.NoError(t, err)
	require.NoError(t, ippath.SetOption(raw, unix.SOL_UDP, unix.UDP_SEGMENT, size))
	var data []byte
	for len(data) < 20*size {
		data = fmt.Append(data, rand.Text())
	}
	rig.Send(t, conn, string(data))
	for want := range slices.Chunk(data, size) {
		got, _ := rig.Receive(t, inbox)
		require.True(t, bytes.Equal(want, []byte(got)), "got %q in place of %q", got, want)
	}
}
