package tunnel

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/tun"
)

// joined is a session between two planes. The far one translates to an application of any IP version.
type joined struct {
	near, far     *Plane
	atNear, atFar Pair
	sender        *sender
	farDevice     *device
	nearSocket    *socket
}

func join(t *testing.T, over netip.Addr, nearHost, farHost string) joined {
	var j joined
	j.near, _ = newPlane(t)
	j.far, j.farDevice = newPlane(t)
	near, err := j.near.Reserve("s", over, netip.MustParseAddr(nearHost))
	require.NoError(t, err)
	far, err := j.far.Reserve("s", over, netip.MustParseAddr(farHost))
	require.NoError(t, err)
	j.atNear, j.atFar = Pair{netip.MustParseAddr(nearHost), near.Virtual}, Pair{netip.MustParseAddr(farHost), far.Virtual}
	require.NoError(t, j.near.Apply("s", Spec{Local: near.Local, Peer: far.Local, PeerSourcePort: far.Local.Port(), PathMTU: 1500, Inside: j.atNear, Wire: j.atNear}))
	require.NoError(t, j.far.Apply("s", Spec{Local: far.Local, Peer: near.Local, PeerSourcePort: near.Local.Port(), PathMTU: 1500, Inside: j.atFar}))
	j.sender, j.nearSocket = newSender(j.near), j.near.tunnels["s"].sockets[over]
	return j
}

// requireCarried sends datagrams of some sizes in one batch.
func (j joined) requireCarried(t *testing.T, sizes ...int) {
	var batch, want [][]byte
	for i, size := range sizes {
		payload := bytes.Repeat([]byte{byte(i)}, size)
		batch, want = append(batch, inBuffer(datagram(j.atNear.Near, j.atNear.Far, payload))), append(want, datagram(j.atFar.Far, j.atFar.Near, payload))
	}
	sent := j.near.Counters().Sent
	j.sender.send(batch)
	require.EqualValues(t, len(sizes), j.near.Counters().Sent-sent)
	for i := range want {
		require.Equal(t, want[i], <-j.farDevice.written, "packet %d", i)
	}
}

func repeat(size, count int) (sizes []int) {
	for range count {
		sizes = append(sizes, size)
	}
	return sizes
}

func TestBundlesArriveAsTheirPacketsWhateverTheIPVersions(t *testing.T) {
	hosts := []string{"192.168.10.10", "fd00:10::10"}
	for _, near := range hosts {
		for _, far := range hosts {
			j := join(t, loopback, near, far)
			j.requireCarried(t, 100, 100, 100, 40, 100, 200, 200, 0, 0, 1, 1200)
			j.requireCarried(t, repeat(1200, 60)...)
			j.requireCarried(t, repeat(3, tun.BatchSize)...)
		}
	}
}

func TestABundleThatThePathIsTooNarrowForGoesAsFragments(t *testing.T) {
	j := join(t, netip.IPv6Loopback(), "192.168.10.10", "192.168.21.10")
	require.NoError(t, ippath.SetOption(j.nearSocket.raw, unix.IPPROTO_IPV6, unix.IPV6_MTU, 1280))
	j.requireCarried(t, 100, 100, 1300, 1300, 1300, 1400, 1400, 100, 100)
	route := j.near.tunnels["s"].route.Load()
	require.Equal(t, greHeaderLen+20+udpHeaderLen+1300, route.tooLongToBundle, "shorter datagrams are still bundled")
}

func TestAPacketPassesBothEndsWithoutAllocation(t *testing.T) {
	for _, far := range []string{"192.168.21.10", "fd00:21::10"} {
		j := join(t, loopback, "192.168.10.10", far)
		j.farDevice.discarding.Store(true)
		one := datagram(j.atNear.Near, j.atNear.Far, make([]byte, 1000))
		batch := [][]byte{inBuffer(one), inBuffer(one), inBuffer(one)}
		require.Zero(t, testing.AllocsPerRun(100, func() {
			j.sender.send(batch)
			for range batch {
				<-j.farDevice.written
			}
		}))
	}
}

func TestTCPIsHeldToWhatThePathCarriesInOnePiece(t *testing.T) {
	spec := Spec{Local: netip.AddrPortFrom(netip.IPv6Loopback(), 1), PathMTU: 1500}
	require.Equal(t, 1448, spec.tcpMTU())
	spec.PathUnit = 1127
	require.Equal(t, []int{1448, 1075}, []int{spec.wireMTU(), spec.tcpMTU()})
}
