package tunnel

import (
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/tun"
)

// maxBundle is the most data in one UDP packet of either IP version, with room to spare for options.
const maxBundle = 65000

// outbox sends a tunnel's datagrams in one system call. Those of one size go as a bundle, which
// passes the kernel's stack once and is cut apart by the network card or just before it (UDP GSO).
type outbox struct {
	count  *counters
	route  *route
	frames []unix.Iovec
	// sent is how many of the frames the kernel has taken.
	sent    int
	headers [tun.BatchSize]mmsghdr
	sizes   [tun.BatchSize]bundleSize
	// call is made once, because a closure for each flush would be allocated.
	call func(fd uintptr)
}

func newOutbox(count *counters) *outbox {
	o := &outbox{count: count, frames: make([]unix.Iovec, 0, tun.BatchSize)}
	o.call = o.transmit
	return o
}

// add keeps the frame until flush.
func (o *outbox) add(r *route, frame []byte) {
	if r != o.route || len(o.frames) == cap(o.frames) {
		o.flush()
	}
	o.route, o.frames = r, append(o.frames, vectorOf(frame))
}

func (o *outbox) flush() {
	if len(o.frames) > 0 {
		// If the tunnel has closed meanwhile, nothing is sent.
		_ = o.route.socket.raw.Control(o.call)
		o.count.sent.Add(uint64(o.sent))
		o.count.undeliverable.Add(uint64(len(o.frames) - o.sent))
	}
	o.route, o.frames, o.sent = nil, o.frames[:0], 0
}

// transmit drops the rest if the socket is full: waiting for one tunnel would hold up all the others.
func (o *outbox) transmit(fd uintptr) {
	for o.sent < len(o.frames) {
		n, errno := transfer(unix.SYS_SENDMMSG, fd, o.arrange(o.frames[o.sent:]))
		for i := range n {
			o.sent += int(o.headers[i].header.Iovlen)
		}
		switch bundled := o.headers[0].header.Iovlen > 1; {
		case errno == 0, errno == unix.EINTR:
		case bundled && (errno == unix.EINVAL || errno == unix.EMSGSIZE):
			// The path is narrower than these datagrams, and the kernel fragments only single ones.
			o.route.tooLongToBundle = int(o.frames[o.sent].Len)
		case bundled && errno == unix.EIO:
			// Before Linux 6.11, bundles need an interface that computes checksums.
			o.route.tooLongToBundle = 1
		default:
			return
		}
	}
}

// arrange puts frames into messages, in their order.
func (o *outbox) arrange(frames []unix.Iovec) []mmsghdr {
	n := 0
	for ; len(frames) > 0; n++ {
		count := o.bundled(frames)
		if o.headers[n].set(frames[:count], &o.route.peer); count > 1 {
			o.sizes[n].set(int(frames[0].Len))
			o.headers[n].attach(&o.sizes[n])
		}
		frames = frames[count:]
	}
	return o.headers[:n]
}

// bundled is how many of the first frames can go as one. Only the last may be shorter than the others.
func (o *outbox) bundled(frames []unix.Iovec) int {
	size := frames[0].Len
	if limit := o.route.tooLongToBundle; limit != 0 && int(size) >= limit {
		return 1
	}
	count, most := 1, min(len(frames), packet.MaxMerged, maxBundle/int(size))
	for count < most && frames[count-1].Len == size && frames[count].Len <= size {
		count++
	}
	return count
}
