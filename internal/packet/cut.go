package packet

const (
	tcpChecksumField, udpChecksumField = 16, 6
	tcpFlagsField                      = 13

	flagFIN, flagPSH, flagACK, flagCWR = 0x01, 0x08, 0x10, 0x80
)

// FinishChecksum does what the kernel leaves to a network card: it sums a packet from start on,
// into a field that lies field bytes after start and holds the pseudo-header's sum.
func FinishChecksum(p []byte, start, field int) bool {
	if start+field+2 > len(p) {
		return false
	}
	checksum := ^fold(sum(p[start:], 0))
	if checksum == 0 && field == udpChecksumField {
		checksum = 0xffff
	}
	be.PutUint16(p[start+field:], checksum)
	return true
}

// headersLen is where the data of a TCP or UDP packet starts. It fails for any other packet, and for a fragment.
func (h *Header) headersLen(p []byte) (int, bool) {
	switch {
	case h.fragmented():
	case h.protocol == protoUDP:
		return h.payload + udpHeaderLen, len(p) >= h.payload+udpHeaderLen
	case h.protocol == protoTCP && len(p) >= h.payload+tcpHeaderLen:
		size := int(p[h.payload+12]>>4) * 4
		return h.payload + size, size >= tcpHeaderLen && len(p) >= h.payload+size
	}
	return 0, false
}

// resize states a packet's length and its IPv4 id, in its IP header and, for UDP, in that header too.
func (h *Header) resize(headers []byte, length int, id uint16) {
	h.length = length
	if h.protocol == protoUDP {
		be.PutUint16(headers[h.payload+4:], uint16(length-h.payload))
	}
	if h.Src.Is6() {
		be.PutUint16(headers[4:], uint16(length-ipv6HeaderLen))
		return
	}
	be.PutUint16(headers[2:], uint16(length))
	be.PutUint16(headers[4:], id)
	putAddresses(headers, h.Src, h.Dst)
}

// Cutter cuts a bundle, which is one TCP or UDP header over the data of many packets, into those packets.
type Cutter struct {
	header        Header
	headers, data []byte
	size, index   int
}

// Cut starts on a bundle whose packets carry size bytes of data each, but for the last. It fails unless they fit mtu.
func Cut(bundle []byte, size, mtu int) (Cutter, bool) {
	h, ok := parse(bundle)
	if !ok {
		return Cutter{}, false
	}
	start, ok := h.headersLen(bundle)
	if !ok || size <= 0 || start == len(bundle) || min(start+size, len(bundle)) > mtu {
		return Cutter{}, false
	}
	return Cutter{header: h, headers: bundle[:start], data: bundle[start:], size: size}, true
}

// More reports whether a packet is left.
func (c *Cutter) More() bool { return len(c.data) > 0 }

// Append adds the next packet to out, with its checksums.
func (c *Cutter) Append(out []byte) []byte {
	h, start, size := &c.header, len(out), min(c.size, len(c.data))
	out, c.data = append(append(out, c.headers...), c.data[:size]...), c.data[size:]
	p := out[start:]
	h.resize(p, len(p), uint16(h.id)+uint16(c.index))
	upper, field := p[h.payload:], udpChecksumField
	if h.protocol == protoTCP {
		field = tcpChecksumField
		be.PutUint32(upper[4:], be.Uint32(upper[4:])+uint32(c.index*c.size))
		if c.index > 0 {
			upper[tcpFlagsField] &^= flagCWR
		}
		if c.More() {
			upper[tcpFlagsField] &^= flagFIN | flagPSH
		}
	}
	be.PutUint16(upper[field:], fold(h.pseudoSum()))
	FinishChecksum(p, h.payload, field)
	c.index++
	return out
}
