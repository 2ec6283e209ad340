package carrier

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/ippath"
)

func listenBundler(t *testing.T) (*bundler, netip.AddrPort) {
	b, err := Target{}.listenUDP("[::1]:0", false)
	require.NoError(t, err)
	t.Cleanup(func() { _ = b.Close() })
	require.NoError(t, b.SetDeadline(time.Now().Add(time.Minute)))
	return b, netip.MustParseAddrPort(b.LocalAddr().String())
}

func TestBundledDatagramsReachTheirPeersUnchangedAndInOrder(t *testing.T) {
	sender, from := listenBundler(t)
	first, toFirst := listenBundler(t)
	second, toSecond := listenBundler(t)
	raw, err := sender.SyscallConn()
	require.NoError(t, err)
	// The largest datagrams are too long for a bundle on this path.
	require.NoError(t, ippath.SetOption(raw, unix.IPPROTO_IPV6, unix.IPV6_MTU, 1280))
	sizes := append([]int{100, 100, 40, 100, 200, 200, 1300, 1300, 1}, slices.Repeat([]int{700}, maxBundled+2)...)

	// The writer is held up, so that all are there when it looks.
	sender.writing.Lock()
	for i, size := range sizes {
		require.NoError(t, sender.post(bytes.Repeat([]byte{byte(i)}, size), nil, toFirst))
	}
	require.NoError(t, sender.post(make([]byte, 700), nil, toSecond))
	require.Len(t, sender.filling.bundles, 7)
	sender.writing.Unlock()
	require.NoError(t, sender.Close())

	for i, size := range sizes {
		got, err := first.next()
		require.NoError(t, err)
		require.Equal(t, bytes.Repeat([]byte{byte(i)}, size), got)
		require.Equal(t, from, first.from)
	}
	got, err := second.next()
	require.NoError(t, err)
	require.Len(t, got, 700)
}

func TestOnlyASocketWithOnePeerReportsAFailedWrite(t *testing.T) {
	for shared, want := range map[bool]error{false: net.ErrClosed, true: nil} {
		b, err := Target{}.listenUDP("127.0.0.1:0", shared)
		require.NoError(t, err)
		self := netip.MustParseAddrPort(b.LocalAddr().String())
		require.NoError(t, b.Close())
		require.NoError(t, b.post([]byte{1}, nil, self))
		b.flush()
		require.ErrorIs(t, b.post([]byte{2}, nil, self), want)
	}
}

func TestDatagramsAreBundledWithoutAllocation(t *testing.T) {
	b, self := listenBundler(t)
	const count = 4
	datagram := make([]byte, 1000)
	require.Zero(t, testing.AllocsPerRun(200, func() {
		for range count {
			_ = b.post(datagram, nil, self)
		}
		for range count {
			if _, err := b.next(); err != nil {
				t.Fatal(err)
			}
		}
	}))
}
