package packet

import "net/netip"

// Rewrite gives a parsed packet new addresses and mends its checksums. If the new addresses are of
// the other IP version, it translates the packet as RFC 7915 describes. The packet quoted in an ICMP
// error gets the reverse pair. p needs MaxGrowth of spare capacity. It returns nil for a packet that
// the other version cannot express.
func Rewrite(p []byte, h *Header, src, dst netip.Addr) []byte {
	return rewrite(p, h, src, dst, false)
}

func rewrite(p []byte, h *Header, src, dst netip.Addr, quoted bool) []byte {
	old := *h
	h.Src, h.Dst = src, dst
	if src.Is4() == old.Src.Is4() {
		putAddresses(p, src, dst)
	} else if p = changeVersion(p, h, &old); p == nil {
		return nil
	}
	if h.fragmentOffset != 0 {
		return p
	}
	upper := p[h.payload:]
	switch {
	case h.protocol == protoTCP && len(upper) >= 18:
		adjust(upper[16:], old.pseudoSum(), h.pseudoSum())
	case h.protocol == protoUDP && len(upper) >= udpHeaderLen:
		if !mendUDP(upper, h, &old, quoted) {
			return nil
		}
	case h.isICMP() && len(upper) >= icmpHeaderLen:
		return rewriteICMP(p, h, &old, quoted)
	}
	return p
}

func changeVersion(p []byte, h, old *Header) []byte {
	if old.isICMP() {
		// The checksum of ICMPv6 covers the whole length, which no fragment tells.
		if old.fragmented() {
			return nil
		}
		h.protocol = protoICMP + protoICMPv6 - old.protocol
	} else if h.isICMP() {
		return nil
	}
	h.payload = h.size()
	growth := h.payload - old.payload
	h.length += growth
	// RFC 7915 5.1: a packet that fits every IPv6 link may be fragmented on the IPv4 side.
	h.DontFragment = h.Src.Is6() || !h.fragmented() && old.length > MinIPv6MTU
	if len(p)+growth > cap(p) || h.length > 0xffff {
		return nil
	}
	upper := p[old.payload:]
	p = p[:len(p)+growth]
	copy(p[h.payload:], upper)
	h.write(p)
	return p
}

func mendUDP(upper []byte, h, old *Header, quoted bool) bool {
	const field = 6
	switch {
	case be.Uint16(upper[field:]) != 0:
		adjust(upper[field:], old.pseudoSum(), h.pseudoSum())
	case h.Src.Is4() || quoted:
		return true
	case h.fragmented():
		return false
	default:
		// IPv4 may omit the checksum; IPv6 may not.
		h.seal(upper, field)
	}
	if be.Uint16(upper[field:]) == 0 {
		be.PutUint16(upper[field:], 0xffff)
	}
	return true
}

// ClampMSS lowers the maximum segment size that a TCP SYN announces to what fits in mtu.
func ClampMSS(p []byte, h *Header, mtu int) {
	const syn, optionEnd, optionNop, optionMSS = 0x02, 0, 1, 2
	segment := p[h.payload:]
	if h.protocol != protoTCP || h.fragmentOffset != 0 || segment[13]&syn == 0 {
		return
	}
	limit := uint16(mtu - HeaderLen(h.Src) - tcpHeaderLen)
	header := segment[:min(len(segment), int(segment[12]>>4)*4)]
	for at := tcpHeaderLen; at+4 <= len(header) && header[at] != optionEnd; {
		switch {
		case header[at] == optionNop:
			at++
		case header[at] == optionMSS && header[at+1] == 4:
			if be.Uint16(header[at+2:]) > limit {
				// The option may straddle two words of the checksum, so sum all options.
				before := sum(header[tcpHeaderLen:], 0)
				be.PutUint16(header[at+2:], limit)
				adjust(header[16:], before, sum(header[tcpHeaderLen:], 0))
			}
			return
		case header[at+1] < 2:
			return
		default:
			at += int(header[at+1])
		}
	}
}
