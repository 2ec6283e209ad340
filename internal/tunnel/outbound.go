package tunnel

import (
	"net/netip"

	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/tun"
)

var greIPv4, greIPv6 = [greHeaderLen]byte{0, 0, 0x08, 0x00}, [greHeaderLen]byte{0, 0, 0x86, 0xdd}

func greHeader(inner netip.Addr) [greHeaderLen]byte {
	if inner.Is4() {
		return greIPv4
	}
	return greIPv6
}

// sender carries packets from the applications into the tunnels.
type sender struct {
	plane *Plane
	// outbox gathers consecutive packets of one tunnel.
	outbox *outbox
	reply  [][]byte
}

func newSender(p *Plane) *sender {
	return &sender{plane: p, outbox: newOutbox(&p.count), reply: [][]byte{make([]byte, packet.MinIPv6MTU)}}
}

func (s *sender) send(batch [][]byte) {
	for _, buf := range batch {
		s.forward(buf)
	}
	s.outbox.flush()
}

func (s *sender) forward(buf []byte) {
	count, data := &s.plane.count, buf[tun.Headroom:]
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
	r := s.plane.index.lookup(owner.Src, owner.Dst)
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
	shrinkage := packet.HeaderLen(h.Src) - packet.HeaderLen(src)
	if mtu := r.wireMTU() + shrinkage; len(data) > mtu && h.DontFragment {
		s.refuseSize(data, &h, mtu)
		return
	}
	packet.ClampMSS(data, &h, r.tcpMTU()+shrinkage)
	if src != h.Src || dst != h.Dst {
		if data = packet.Rewrite(data, &h, src, dst); data == nil {
			count.malformed.Add(1)
			return
		}
	}
	frame := buf[tun.Headroom-greHeaderLen : tun.Headroom+len(data)]
	*(*[greHeaderLen]byte)(frame) = greHeader(src)
	s.outbox.add(r, frame)
}

func (s *sender) refuseSize(data []byte, h *packet.Header, mtu int) {
	s.plane.count.tooBig.Add(1)
	if reply := packet.TooBig(s.reply[0][:packet.MinIPv6MTU], data, h, mtu); reply != nil && s.plane.icmp.Allow() {
		s.reply[0] = reply
		s.plane.writeDevice(s.reply)
	}
}

func (p *Plane) writeDevice(packets [][]byte) {
	if refused := p.device.Write(packets); refused > 0 {
		p.count.undeliverable.Add(uint64(refused))
	}
}
