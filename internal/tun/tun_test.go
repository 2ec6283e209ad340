package tun

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
)

// newDevice stands on a socket that keeps the bounds of messages, and returns the kernel's end. The real device is in the lab's tests.
func newDevice(t *testing.T, bundlesUDP bool) (*Device, int) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	d, err := adopt(ends[0], bundlesUDP)
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, d.Close())
		require.NoError(t, unix.Close(ends[1]))
	})
	return d, ends[1]
}

const headersLen = 48

// udpBundle is what the kernel hands over for count datagrams, each filled with its number.
func udpBundle(count, size int) []byte {
	const udp = 17
	length, addr := binary.BigEndian.AppendUint16(nil, uint16(8+count*size)), netip.MustParseAddr("2001:db8::1").AsSlice()
	bundle := slices.Concat(make([]byte, offloadLen), []byte{0x60, 0, 0, 0}, length, []byte{udp, 64}, addr, addr, []byte{0, 1, 0, 2}, length, []byte{0, 0})
	offload{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, unix.VIRTIO_NET_HDR_GSO_UDP_L4, headersLen, uint16(size), 40, 6}.put(bundle)
	for i := range count {
		bundle = append(bundle, bytes.Repeat([]byte{byte(i)}, size)...)
	}
	return bundle
}

func write(t *testing.T, fd int, data []byte) {
	if _, err := unix.Write(fd, data); err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, fd int, room []byte) []byte {
	n, err := unix.Read(fd, room)
	if err != nil {
		t.Fatal(err)
	}
	return room[:n]
}

func packetsOf(bundle []byte) (packets [][]byte) {
	for cutter, _ := packet.Cut(bundle[offloadLen:], int(offloadOf(bundle).size), MTU); cutter.More(); {
		packets = append(packets, cutter.Append(nil))
	}
	return packets
}

func TestABundleOfMoreThanABatchArrivesWholeAndABrokenOneEmpty(t *testing.T) {
	const count = 2*BatchSize + 3
	d, kernel := newDevice(t, true)
	got := make(chan []byte, count)
	require.NoError(t, d.Receive(func(batch [][]byte) {
		for _, buf := range batch {
			if cap(buf)-len(buf) < packet.MaxGrowth {
				t.Error("a packet has no room to grow")
			}
			got <- bytes.Clone(buf[Headroom:])
		}
	}))
	write(t, kernel, udpBundle(count, 10))
	for i := range count {
		require.Equal(t, bytes.Repeat([]byte{byte(i)}, 10), (<-got)[headersLen:])
	}
	write(t, kernel, udpBundle(2, MTU-headersLen))
	require.Equal(t, []int{MTU, MTU}, []int{len(<-got), len(<-got)})

	checksumOutside := make([]byte, offloadLen+20)
	offload{flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, checksumStart: 20, checksumField: 6}.put(checksumOutside)
	for _, broken := range [][]byte{udpBundle(2, MTU), udpBundle(1, 10)[:offloadLen+30], make([]byte, offloadLen+MTU+1), checksumOutside} {
		write(t, kernel, broken)
		require.Empty(t, <-got)
	}
}

func TestUDPIsMergedOnlyForAKernelThatTakesThat(t *testing.T) {
	bundle, room := udpBundle(3, 100), make([]byte, 1000)
	d, kernel := newDevice(t, true)
	require.Zero(t, d.Write(packetsOf(bundle)))
	got := read(t, kernel, room)
	require.Equal(t, offloadOf(bundle), offloadOf(got))
	require.Equal(t, packetsOf(bundle), packetsOf(got))

	d, kernel = newDevice(t, false)
	require.Zero(t, d.Write(packetsOf(bundle)))
	for _, want := range packetsOf(bundle) {
		require.Equal(t, append(make([]byte, offloadLen), want...), read(t, kernel, room))
	}
}

func TestAQueueKeepsTheOrderOfMoreThanItHolds(t *testing.T) {
	const count = 250
	d, kernel := newDevice(t, true)
	q, room := NewQueue(t.Context(), d), make([]byte, 1<<16)
	d.writer.mu.Lock()
	for i, p := range packetsOf(udpBundle(count, 1)) {
		if i == BatchSize {
			d.writer.mu.Unlock()
		}
		q.Post(p)
	}
	var got []byte
	for len(got) < count {
		got = append(got, read(t, kernel, room)[offloadLen+headersLen:]...)
	}
	require.Equal(t, udpBundle(count, 1)[offloadLen+headersLen:], got)
}

func TestPacketsPassWithoutAllocation(t *testing.T) {
	d, kernel := newDevice(t, true)
	q := NewQueue(t.Context(), d)
	require.NoError(t, d.Receive(func(batch [][]byte) {
		for _, buf := range batch {
			q.Post(buf[Headroom:])
		}
	}))
	const count, size = 8, 1000
	bundle, room := udpBundle(count, size), make([]byte, 1<<16)
	require.Zero(t, testing.AllocsPerRun(100, func() {
		write(t, kernel, bundle)
		for back := 0; back < count*size; {
			back += len(read(t, kernel, room)) - offloadLen - headersLen
		}
	}))
}
