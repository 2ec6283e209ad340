package tunnel

import (
	"errors"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
)

// headroom leaves space before each packet for the GRE header, or for the device's own.
const headroom = 16

var greIPv4, greIPv6 = [greHeaderLen]byte{0, 0, 0x08, 0x00}, [greHeaderLen]byte{0, 0, 0x86, 0xdd}

func greHeader(inner netip.Addr) [greHeaderLen]byte {
	if inner.Is4() {
		return greIPv4
	}
	return greIPv6
}

// sender gathers consecutive packets of one tunnel into one system call.
type sender struct {
	plane    *Plane
	messages messages
	route    *route
	queued   int
	send     func(fd uintptr)
	reply    [][]byte
}

// readDevice carries packets from the applications into the tunnels until the device closes.
func (p *Plane) readDevice() {
	size := p.device.BatchSize()
	bufs, sizes := make([][]byte, size), make([]int, size)
	for i := range bufs {
		bufs[i] = make([]byte, headroom+DeviceMTU, headroom+DeviceMTU+packet.MaxGrowth)
	}
	s := newSender(p, size)
	for {
		n, err := p.device.Read(bufs, sizes, headroom)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err != nil {
			p.count.malformed.Add(1)
		}
		for i := range n {
			s.forward(bufs[i][:headroom+sizes[i]])
		}
		s.flush()
	}
}

func newSender(p *Plane, size int) *sender {
	s := &sender{plane: p, messages: newMessages(size), reply: [][]byte{make([]byte, headroom+packet.MinIPv6MTU)}}
	// A full socket drops the rest: waiting for one tunnel would hold up all the others.
	s.send = func(fd uintptr) {
		for s.queued > 0 {
			n, errno := transfer(unix.SYS_SENDMMSG, fd, s.messages.headers[:s.queued])
			if errno != unix.EINTR {
				s.queued -= n
				p.count.sent.Add(uint64(n))
				return
			}
		}
	}
	return s
}

func (s *sender) forward(buf []byte) {
	count, data := &s.plane.count, buf[headroom:]
	h, ok := packet.Parse(data)
	if !ok {
		count.malformed.Add(1)
		return
	}
	if h.Dst.IsMulticast() {
		// The kernel's own neighbour and listener messages on the device.
		return
	}
	owner, attributed := packet.Attribute(data, &h)
	r := s.plane.lookup(owner.Src, owner.Dst)
	if r == nil || r.wire.Load() == nil {
		count.noSession.Add(1)
		return
	}
	wire := r.wire.Load()
	src, nearOK := r.admit(owner.Src, r.Inside.Near, wire.Near)
	dst, farOK := r.admit(owner.Dst, r.Inside.Far, wire.Far)
	if !attributed || !nearOK || !farOK || src.Is4() != dst.Is4() {
		count.wrongAddress.Add(1)
		return
	}
	mtu := r.wireMTU() + packet.HeaderLen(h.Src) - packet.HeaderLen(src)
	if len(data) > mtu && h.DontFragment {
		s.refuseSize(data, &h, mtu)
		return
	}
	packet.ClampMSS(data, &h, mtu-r.wireMTU()+r.tcpMTU())
	if src != h.Src || dst != h.Dst {
		if data = packet.Rewrite(data, &h, src, dst); data == nil {
			count.malformed.Add(1)
			return
		}
	}
	if r != s.route {
		s.flush()
	}
	frame := buf[headroom-greHeaderLen : headroom+len(data)]
	*(*[greHeaderLen]byte)(frame) = greHeader(src)
	s.messages.set(s.queued, frame, &r.peer)
	s.route = r
	s.queued++
}

func (s *sender) flush() {
	if s.queued > 0 {
		// If the tunnel has closed meanwhile, the packets stay queued and count as undeliverable.
		_ = s.route.socket.raw.Control(s.send)
		s.plane.count.undeliverable.Add(uint64(s.queued))
	}
	s.route, s.queued = nil, 0
}

func (s *sender) refuseSize(data []byte, h *packet.Header, mtu int) {
	s.plane.count.tooBig.Add(1)
	buf := s.reply[0][:cap(s.reply[0])]
	if reply := packet.TooBig(buf[headroom:], data, h, mtu); reply != nil && s.plane.icmp.Allow() {
		s.reply[0] = buf[:headroom+len(reply)]
		s.plane.writeDevice(s.reply)
	}
}

func (p *Plane) writeDevice(bufs [][]byte) {
	if _, err := p.device.Write(bufs, headroom); err != nil {
		p.count.undeliverable.Add(1)
	}
}
