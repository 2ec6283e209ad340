//go:build interop

package hostnet

import (
	"net"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// TestInteropMPTCPOverIPv6IsMarked needs root: the kernel refuses these rules in the lab's user namespace.
func TestInteropMPTCPOverIPv6IsMarked(t *testing.T) {
	// The thread stays locked, and so ends with the test and takes its namespace along.
	runtime.LockOSThread()
	require.NoError(t, unix.Unshare(unix.CLONE_NEWNET))
	require.NoError(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}))
	require.NoError(t, MarkQoS())
	raw, err := net.ListenPacket("ip6:tcp", "::1")
	require.NoError(t, err)
	defer raw.Close()
	require.NoError(t, raw.SetDeadline(time.Now().Add(time.Minute)))
	segments := ipv6.NewPacketConn(raw)
	require.NoError(t, segments.SetControlMessage(ipv6.FlagTrafficClass, true))

	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error { return MarkSocket(raw, 38) }}
	dialer.SetMultipathTCP(true)
	_, err = dialer.Dial("tcp", "[::1]:9")
	require.ErrorIs(t, err, syscall.ECONNREFUSED)
	_, syn, _, err := segments.ReadFrom(make([]byte, 100))
	require.NoError(t, err)
	require.Equal(t, 38, syn.TrafficClass>>2)
}
