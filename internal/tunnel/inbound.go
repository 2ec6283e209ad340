package tunnel

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
)

const (
	// A message is one datagram, or a bundle of up to 64 KiB.
	messagesAtOnce, messageSize = 16, 1 << 16
	maxAccepted                 = 256
)

// receiver carries packets from the tunnels' sockets to the applications.
type receiver struct {
	plane   *Plane
	headers [messagesAtOnce]mmsghdr
	vectors [messagesAtOnce]unix.Iovec
	senders [messagesAtOnce]sockaddr
	sizes   [messagesAtOnce]bundleSize
	bufs    [messagesAtOnce][]byte
	// call is made once, because a closure for each read would be allocated.
	call     func(fd uintptr)
	received int
	accepted [][]byte
	// room takes the packets that change their IP version, and so cannot stay where they are.
	room []byte
}

func newReceiver(p *Plane) *receiver {
	in := &receiver{plane: p, received: messagesAtOnce, accepted: make([][]byte, 0, maxAccepted), room: make([]byte, 0, 2*messageSize)}
	for i := range in.bufs {
		in.bufs[i] = make([]byte, messageSize)
		in.vectors[i] = vectorOf(in.bufs[i])
	}
	in.call = func(fd uintptr) {
		// The kernel has changed the headers that it filled.
		for i := range in.received {
			in.headers[i].set(in.vectors[i:i+1], &in.senders[i])
			in.headers[i].attach(&in.sizes[i])
		}
		in.received, _ = transfer(unix.SYS_RECVMMSG, fd, in.headers[:])
	}
	return in
}

// read takes one turn at a socket, so that a busy tunnel starves no other.
func (in *receiver) read(fd int) {
	s := in.plane.index.socket(fd)
	if s == nil || s.raw.Control(in.call) != nil {
		return
	}
	for i := range in.received {
		sender, message, size := in.senders[i].addrPort(), in.bufs[i][:in.headers[i].length], in.sizes[i].of(&in.headers[i])
		for more := true; more; more = len(message) > 0 {
			if size <= 0 || size > len(message) {
				size = len(message)
			}
			if len(in.accepted) == maxAccepted || cap(in.room)-len(in.room) < size+packet.MaxGrowth {
				in.flush()
			}
			if data := in.unwrap(s.tunnel, sender, message[:size:size]); data != nil {
				in.accepted = append(in.accepted, data)
			}
			message = message[size:]
		}
	}
	in.flush()
}

func (in *receiver) flush() {
	in.plane.count.received.Add(uint64(len(in.accepted)))
	in.plane.writeDevice(in.accepted)
	in.accepted, in.room = in.accepted[:0], in.room[:0]
}

func (r *route) isPeer(sender netip.AddrPort) bool {
	return r != nil && sender == netip.AddrPortFrom(r.Peer.Addr(), r.PeerSourcePort)
}

// unwrap turns a datagram into the packet for the application, or drops it.
func (in *receiver) unwrap(t *tunnel, sender netip.AddrPort, frame []byte) []byte {
	p, r := in.plane, t.route.Load()
	if r == nil || !r.isPeer(sender) && !t.previous.Load().isPeer(sender) {
		p.count.wrongPeer.Add(1)
		return nil
	}
	data := frame[min(len(frame), greHeaderLen):]
	h, ok := packet.Parse(data)
	if !ok || [greHeaderLen]byte(frame) != greHeader(h.Src) {
		p.count.malformed.Add(1)
		return nil
	}
	owner, attributed := packet.Attribute(data, &h)
	wire := r.wire.Load()
	if wire == nil && attributed {
		if learnt, ok := r.learn(&owner); ok {
			r.wire.CompareAndSwap(nil, &learnt)
			wire = r.wire.Load()
		}
	}
	if wire == nil {
		p.count.wrongAddress.Add(1)
		return nil
	}
	src, farOK := r.admit(owner.Src, wire.Far, r.Inside.Far)
	dst, nearOK := r.admit(owner.Dst, wire.Near, r.Inside.Near)
	if !attributed || !farOK || !nearOK || src.Is4() != dst.Is4() {
		p.count.wrongAddress.Add(1)
		return nil
	}
	packet.ClampMSS(data, &h, r.tcpMTU())
	if src.Is4() != h.Src.Is4() {
		start, end := len(in.room), len(in.room)+len(data)+packet.MaxGrowth
		data, in.room = append(in.room[start:start:end], data...), in.room[:end]
	}
	if src != h.Src || dst != h.Dst {
		if data = packet.Rewrite(data, &h, src, dst); data == nil {
			p.count.malformed.Add(1)
		}
	}
	return data
}
