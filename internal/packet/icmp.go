package packet

const (
	icmpEchoReply        = 0
	icmpUnreachable      = 3
	icmpEcho             = 8
	icmpTimeExceeded     = 11
	icmpParameterProblem = 12
	codeHostUnreachable  = 1
	codePortUnreachable  = 3
	codeNeedsFragmenting = 4

	icmp6Unreachable     = 1
	icmp6TooBig          = 2
	icmp6TimeExceeded    = 3
	icmp6Echo            = 128
	icmp6EchoReply       = 129
	code6PortUnreachable = 4

	// RFC 1812 4.3.2.3 keeps an IPv4 error within this size.
	maxIPv4Error = 576
)

func (h *Header) isError(p []byte) bool {
	if !h.isICMP() || h.fragmentOffset != 0 {
		return false
	}
	kind := p[h.payload]
	if h.Src.Is6() {
		return kind < icmp6Echo
	}
	return kind == icmpUnreachable || kind == icmpTimeExceeded || kind == icmpParameterProblem
}

// Attribute returns the header with the source that decides which session a packet belongs to.
// An ICMP error may come from any router on the way, and belongs with the packet that it quotes.
// It fails for an error that does not quote a packet from its own destination.
func Attribute(p []byte, h *Header) (Header, bool) {
	owner := *h
	if !h.isError(p) {
		return owner, true
	}
	quote, ok := parse(p[h.payload+icmpHeaderLen:])
	owner.Src = quote.Dst
	return owner, ok && !h.fragmented() && quote.Src == h.Dst
}

func rewriteICMP(p []byte, h, old *Header, quoted bool) []byte {
	message := p[h.payload:]
	before := old.pseudoSum() + sum(message[:2], 0)
	if h.Src.Is4() != old.Src.Is4() && !translateType(message, h.Src.Is6()) {
		return nil
	}
	if quoted || !h.isError(p) {
		adjust(message[2:], before, h.pseudoSum()+sum(message[:2], 0))
		return p
	}
	quote := message[icmpHeaderLen:]
	inner, ok := parse(quote)
	if !ok {
		return nil
	}
	if quote = rewrite(quote, &inner, h.Dst, h.Src, true); quote == nil {
		return nil
	}
	if length := h.payload + icmpHeaderLen + len(quote); length != len(p) {
		p, h.length = p[:length], length
		h.write(p)
	}
	h.seal(p[h.payload:], 2)
	return p
}

// translateType maps an ICMP type, code and MTU to the other version (RFC 7915 4.2, 5.2).
func translateType(message []byte, toIPv6 bool) bool {
	const headerGap = ipv6HeaderLen - ipv4HeaderLen
	kind, code := message[0], message[1]
	switch {
	case toIPv6 && kind == icmpEcho:
		kind = icmp6Echo
	case toIPv6 && kind == icmpEchoReply:
		kind = icmp6EchoReply
	case toIPv6 && kind == icmpTimeExceeded:
		kind = icmp6TimeExceeded
	case toIPv6 && kind == icmpUnreachable && code == codeNeedsFragmenting:
		kind, code = icmp6TooBig, 0
		be.PutUint32(message[4:], max(MinIPv6MTU, uint32(be.Uint16(message[6:]))+headerGap))
	case toIPv6 && kind == icmpUnreachable && code == codePortUnreachable:
		kind, code = icmp6Unreachable, code6PortUnreachable
	case toIPv6 && kind == icmpUnreachable:
		kind, code = icmp6Unreachable, 0
	case toIPv6:
		return false
	case kind == icmp6Echo:
		kind = icmpEcho
	case kind == icmp6EchoReply:
		kind = icmpEchoReply
	case kind == icmp6TimeExceeded:
		kind = icmpTimeExceeded
	case kind == icmp6TooBig:
		kind, code = icmpUnreachable, codeNeedsFragmenting
		be.PutUint32(message[4:], min(0xffff, max(MinIPv6MTU, be.Uint32(message[4:]))-headerGap))
	case kind == icmp6Unreachable && code == code6PortUnreachable:
		kind, code = icmpUnreachable, codePortUnreachable
	case kind == icmp6Unreachable:
		kind, code = icmpUnreachable, codeHostUnreachable
	default:
		return false
	}
	message[0], message[1] = kind, code
	return true
}

// TooBig writes into out the ICMP error that tells a packet's sender the MTU, as if from the
// packet's destination. out must hold MinIPv6MTU bytes. It returns nil where no error may be sent.
func TooBig(out, p []byte, h *Header, mtu int) []byte {
	if h.isError(p) {
		return nil
	}
	reply := Header{Src: h.Dst, Dst: h.Src, protocol: protoICMPv6, payload: HeaderLen(h.Src), hops: 64}
	kind, code, limit := byte(icmp6TooBig), byte(0), MinIPv6MTU
	if h.Src.Is4() {
		reply.protocol, kind, code, limit = protoICMP, icmpUnreachable, codeNeedsFragmenting, maxIPv4Error
	}
	reply.length = min(limit, reply.payload+icmpHeaderLen+len(p))
	out = out[:reply.length]
	reply.write(out)
	message := out[reply.payload:]
	message[0], message[1] = kind, code
	be.PutUint32(message[4:], uint32(mtu))
	copy(message[icmpHeaderLen:], p)
	reply.seal(message, 2)
	return out
}
