package tun

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
)

// writer holds the arguments of one writev.
type writer struct {
	mu      sync.Mutex
	head    [offloadLen + packet.MaxHeaders]byte
	vectors []unix.Iovec
	// call is made once, because a closure for each write would be allocated.
	call  func(fd uintptr)
	errno unix.Errno
}

func (w *writer) prepare() {
	w.vectors = make([]unix.Iovec, 0, 1+packet.MaxMerged)
	w.call = func(fd uintptr) {
		_, _, w.errno = unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&w.vectors[0])), uintptr(len(w.vectors)))
	}
}

func (w *writer) add(data []byte) {
	vector := unix.Iovec{Base: unsafe.SliceData(data)}
	vector.SetLen(len(data))
	w.vectors = append(w.vectors, vector)
}

// Write gives packets to the kernel in their order, and returns how many it refused.
func (d *Device) Write(packets [][]byte) (refused int) {
	w := &d.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(packets) > 0 {
		bundle := packet.Merge(w.head[offloadLen:], packets)
		if bundle.UDP && !d.bundlesUDP {
			for i := range bundle.Count {
				refused += d.writeLocked(packet.Bundle{Count: 1}, packets[i:])
			}
		} else {
			refused += d.writeLocked(bundle, packets)
		}
		packets = packets[bundle.Count:]
	}
	return refused
}

func (d *Device) writeLocked(bundle packet.Bundle, packets [][]byte) (refused int) {
	w := &d.writer
	describe(bundle).put(w.head[:])
	w.vectors = w.vectors[:0]
	w.add(w.head[:offloadLen+len(bundle.Headers)])
	for _, p := range packets[:bundle.Count] {
		w.add(p[len(bundle.Headers):])
	}
	if d.raw.Control(w.call) != nil || w.errno != 0 {
		return bundle.Count
	}
	return 0
}

func describe(bundle packet.Bundle) offload {
	if bundle.Count == 1 {
		return offload{}
	}
	o := offload{
		flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, kind: unix.VIRTIO_NET_HDR_GSO_TCPV4, headersLen: uint16(len(bundle.Headers)), size: uint16(bundle.Size),
		checksumStart: uint16(bundle.ChecksumStart), checksumField: uint16(bundle.ChecksumField),
	}
	if bundle.UDP {
		o.kind = unix.VIRTIO_NET_HDR_GSO_UDP_L4
	} else if bundle.IPv6 {
		o.kind = unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
	return o
}
