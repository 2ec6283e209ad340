package tunnel

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
)

const (
	// All tunnels share these batches: one can be filled while another is written to the device.
	inboundBatches   = 2
	inboundBatchSize = 64
	// The device merges TCP segments into the first one's buffer, up to the largest IP packet.
	inboundBufferSize = headroom + 65535 + packet.MaxGrowth
)

type inboundBatch struct {
	messages messages
	bufs     [][]byte
	senders  []sockaddr
	accepted [][]byte
}

func newInboundBatch() *inboundBatch {
	b := &inboundBatch{
		messages: newMessages(inboundBatchSize), bufs: make([][]byte, inboundBatchSize),
		senders: make([]sockaddr, inboundBatchSize), accepted: make([][]byte, 0, inboundBatchSize),
	}
	for i := range b.bufs {
		b.bufs[i] = make([]byte, inboundBufferSize)
	}
	return b
}

// readSocket carries packets from one of a tunnel's sockets to the applications until the socket closes.
func (p *Plane) readSocket(t *tunnel, s *socket) {
	receive := func(fd uintptr) bool {
		b := <-p.batches
		defer func() { p.batches <- b }()
		for i, buf := range b.bufs {
			b.messages.set(i, buf[headroom-greHeaderLen:len(buf)-packet.MaxGrowth], &b.senders[i])
		}
		n, errno := transfer(unix.SYS_RECVMMSG, fd, b.messages.headers)
		p.deliver(t, b, n)
		return errno != unix.EAGAIN
	}
	for err := error(nil); err == nil; {
		err = s.raw.Read(receive)
	}
}

func (p *Plane) deliver(t *tunnel, b *inboundBatch, n int) {
	b.accepted = b.accepted[:0]
	for i := range n {
		frame := b.bufs[i][headroom-greHeaderLen:][:b.messages.headers[i].length]
		if data := p.unwrap(t, b.senders[i].addrPort(), frame); data != nil {
			b.accepted = append(b.accepted, b.bufs[i][:headroom+len(data)])
		}
	}
	if len(b.accepted) > 0 {
		p.count.received.Add(uint64(len(b.accepted)))
		p.writeDevice(b.accepted)
	}
}

func (r *route) isPeer(sender netip.AddrPort) bool {
	return r != nil && sender == netip.AddrPortFrom(r.Peer.Addr(), r.PeerSourcePort)
}

// unwrap turns a datagram into the packet for the application, in place, or drops it.
func (p *Plane) unwrap(t *tunnel, sender netip.AddrPort, frame []byte) []byte {
	r := t.route.Load()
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
	if src != h.Src || dst != h.Dst {
		if data = packet.Rewrite(data, &h, src, dst); data == nil {
			p.count.malformed.Add(1)
		}
	}
	return data
}
