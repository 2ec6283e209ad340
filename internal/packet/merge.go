package packet

import "bytes"

const (
	// MaxMerged is the most packets in a bundle. Linux before 6.9 takes no more for UDP.
	MaxMerged = 64
	// MaxHeaders is the most bytes that a bundle's headers take.
	MaxHeaders = ipv6HeaderLen + 60
)

// Bundle describes packets that the kernel can take as one. It cuts them apart again where it must.
type Bundle struct {
	// Count is the number of packets. The other members are set only if it is above 1.
	Count int
	// Headers stands before the data, which is each packet from len(Headers) on.
	Headers []byte
	// Size is the data in each packet but the last.
	Size int
	// The checksum is left to FinishChecksum, with these arguments.
	ChecksumStart, ChecksumField int
	UDP, IPv6                    bool
}

// Merge bundles the first packet with those that continue it, such that Cut would give the same packets back, but for
// IPv4 ids that mean nothing (RFC 6864 4.1). A packet with a bad checksum is never merged, since the bundle gets a new one.
// The headers go into room, which must hold MaxHeaders. The packets stay as they are.
func Merge(room []byte, packets [][]byte) Bundle {
	alone, first := Bundle{Count: 1}, packets[0]
	if len(packets) == 1 {
		return alone
	}
	h, ok := Parse(first)
	if !ok || h.payload != HeaderLen(h.Src) {
		return alone
	}
	start, ok := h.headersLen(first)
	if !ok || !h.mergeable(first, start) {
		return alone
	}
	count, size, length, last := 1, len(first)-start, len(first), first
	for _, p := range packets[1:min(len(packets), MaxMerged)] {
		open := len(last) == len(first) && (h.protocol == protoUDP || last[h.payload+tcpFlagsField]&flagPSH == 0)
		if !open || len(p) <= start || len(p) > len(first) || length+len(p)-start > 0xffff || !h.continues(first, p, start, count) {
			break
		}
		count, length, last = count+1, length+len(p)-start, p
	}
	if count == 1 || !h.intact(first) {
		return alone
	}
	b := Bundle{
		Count: count, Headers: append(room[:0], first[:start]...), Size: size,
		ChecksumStart: h.payload, ChecksumField: udpChecksumField, UDP: h.protocol == protoUDP, IPv6: h.Src.Is6(),
	}
	if !b.UDP {
		b.ChecksumField, b.Headers[h.payload+tcpFlagsField] = tcpChecksumField, last[h.payload+tcpFlagsField]
	}
	h.resize(b.Headers, length, uint16(h.id))
	be.PutUint16(b.Headers[h.payload+b.ChecksumField:], fold(h.pseudoSum()))
	return b
}

// mergeable holds for plain data: TCP with no flag that needs attention, or UDP with a checksum and the right length.
func (h *Header) mergeable(p []byte, start int) bool {
	upper := p[h.payload:]
	if h.protocol == protoTCP {
		return len(p) > start && upper[tcpFlagsField]&^flagPSH == flagACK
	}
	return len(p) > start && int(be.Uint16(upper[4:])) == len(upper) && be.Uint16(upper[udpChecksumField:]) != 0
}

// continues reports whether p can stand at an index in the bundle that first, with this header, begins.
func (h *Header) continues(first, p []byte, start, index int) bool {
	same := func(from, to int) bool { return bytes.Equal(first[from:to], p[from:to]) }
	upper := h.payload
	if h.Src.Is6() {
		if !same(0, 4) || !same(6, upper+4) {
			return false
		}
	} else if !same(0, 2) || !same(6, 10) || !same(12, upper+4) || !h.DontFragment && be.Uint16(p[4:]) != uint16(h.id)+uint16(index) {
		return false
	}
	if h.protocol == protoTCP {
		follows := be.Uint32(p[upper+4:]) == be.Uint32(first[upper+4:])+uint32(index*(len(first)-start))
		if !follows || !same(upper+8, upper+tcpFlagsField) || !same(upper+14, upper+tcpChecksumField) || !same(upper+18, start) {
			return false
		}
	}
	own, ok := Parse(p)
	return ok && own.mergeable(p, start) && own.intact(p)
}
