package packet

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// sum adds data to a running Internet checksum (RFC 1071).
func sum(data []byte, total uint64) uint64 {
	// Words of any width and either byte order give the same sum, but for a swap at the end (RFC 1071 section 2).
	le := binary.LittleEndian
	var wide, carry uint64
	for ; len(data) >= 64; data = data[64:] {
		wide, carry = bits.Add64(wide, le.Uint64(data), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[8:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[16:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[24:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[32:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[40:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[48:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(data[56:]), carry)
	}
	for ; len(data) >= 8; data = data[8:] {
		wide, carry = bits.Add64(wide, le.Uint64(data), carry)
	}
	total += uint64(bits.ReverseBytes16(fold(wide&0xffffffff + wide>>32 + carry)))
	for ; len(data) >= 2; data = data[2:] {
		total += uint64(be.Uint16(data))
	}
	if len(data) == 1 {
		total += uint64(data[0]) << 8
	}
	return total
}

func fold(total uint64) uint16 {
	for total > 0xffff {
		total = total&0xffff + total>>16
	}
	return uint16(total)
}

// adjust updates a checksum field for data whose sum went from before to after (RFC 1624).
func adjust(field []byte, before, after uint64) {
	be.PutUint16(field, ^fold(uint64(^be.Uint16(field))+uint64(^fold(before))+after))
}

func addressSum(addr netip.Addr) uint64 {
	// The ffff that As16 puts before an IPv4 address is zero in one's complement.
	bytes := addr.As16()
	return sum(bytes[:], 0)
}

// pseudoSum is the IP header's part in the upper layer's checksum. ICMP for IPv4 has none.
func (h *Header) pseudoSum() uint64 {
	if h.protocol == protoICMP {
		return 0
	}
	return addressSum(h.Src) + addressSum(h.Dst) + uint64(h.protocol) + uint64(h.length-h.payload)
}

// seal computes an upper layer's checksum afresh.
func (h *Header) seal(upper []byte, field int) {
	be.PutUint16(upper[field:], 0)
	be.PutUint16(upper[field:], ^fold(sum(upper, h.pseudoSum())))
}

// intact reports whether the upper layer's checksum is right.
func (h *Header) intact(p []byte) bool { return fold(sum(p[h.payload:], h.pseudoSum())) == 0xffff }
