// Package packet reads and rewrites IP packets in place, without allocating.
package packet

import (
	"encoding/binary"
	"net/netip"
)

const (
	ipv4HeaderLen     = 20
	ipv6HeaderLen     = 40
	fragmentHeaderLen = 8
	icmpHeaderLen     = 8
	tcpHeaderLen      = 20
	udpHeaderLen      = 8

	// MinIPv6MTU is the size that every IPv6 link must carry (RFC 8200 section 5).
	MinIPv6MTU = 1280
	// MaxGrowth is the spare capacity that Rewrite needs: a quoted packet's header grows too.
	MaxGrowth = 2 * (ipv6HeaderLen + fragmentHeaderLen - ipv4HeaderLen)
)

const (
	protoHopByHop    = 0
	protoICMP        = 1
	protoTCP         = 6
	protoUDP         = 17
	protoRouting     = 43
	protoFragment    = 44
	protoICMPv6      = 58
	protoDestination = 60
)

var be = binary.BigEndian

// Header is what the IP headers of one packet say.
type Header struct {
	Src, Dst netip.Addr
	// DontFragment is set for IPv4 with the DF bit and for all IPv6.
	DontFragment bool

	protocol uint8
	// payload is where the upper layer starts. length is the stated size, which a quote falls short of.
	payload, length int
	class, hops     uint8

	id             uint32
	fragmentOffset uint16
	moreFragments  bool
}

// HeaderLen is the size of a plain IP header for an address's version.
func HeaderLen(addr netip.Addr) int {
	if addr.Is4() {
		return ipv4HeaderLen
	}
	return ipv6HeaderLen
}

// DSCP is the upper six bits of the traffic class.
func (h *Header) DSCP() uint8 { return h.class >> 2 }

func (h *Header) fragmented() bool { return h.fragmentOffset != 0 || h.moreFragments }

func (h *Header) isICMP() bool {
	return h.Src.Is4() && h.protocol == protoICMP || h.Src.Is6() && h.protocol == protoICMPv6
}

// Parse reads a whole packet. It refuses IPv4 options and IPv6 routing headers, which could
// send a packet somewhere other than its destination address.
func Parse(p []byte) (Header, bool) {
	h, ok := parse(p)
	if !ok || h.length != len(p) || h.Src.Is4() && fold(sum(p[:ipv4HeaderLen], 0)) != 0xffff {
		return h, false
	}
	least := 0
	switch {
	case h.fragmentOffset != 0:
	case h.protocol == protoTCP:
		least = tcpHeaderLen
	case h.protocol == protoUDP, h.isICMP():
		least = udpHeaderLen
	}
	return h, len(p)-h.payload >= least
}

func parse(p []byte) (Header, bool) {
	switch {
	case len(p) >= ipv4HeaderLen && p[0] == 0x45:
		flags := be.Uint16(p[6:])
		h := Header{
			Src: netip.AddrFrom4([4]byte(p[12:])), Dst: netip.AddrFrom4([4]byte(p[16:])),
			DontFragment: flags&0x4000 != 0, protocol: p[9], payload: ipv4HeaderLen, length: int(be.Uint16(p[2:])),
			class: p[1], hops: p[8], id: uint32(be.Uint16(p[4:])), fragmentOffset: flags & 0x1fff, moreFragments: flags&0x2000 != 0,
		}
		return h, h.length >= h.payload
	case len(p) >= ipv6HeaderLen && p[0]>>4 == 6:
		return parseIPv6(p)
	}
	return Header{}, false
}

func parseIPv6(p []byte) (Header, bool) {
	h := Header{
		Src: netip.AddrFrom16([16]byte(p[8:])), Dst: netip.AddrFrom16([16]byte(p[24:])),
		DontFragment: true, protocol: p[6], payload: ipv6HeaderLen, length: ipv6HeaderLen + int(be.Uint16(p[4:])),
		class: uint8(be.Uint16(p) >> 4), hops: p[7],
	}
	for h.fragmentOffset == 0 {
		extension := p[h.payload:]
		size := fragmentHeaderLen
		switch h.protocol {
		case protoRouting:
			return h, false
		case protoHopByHop, protoDestination, protoFragment:
		default:
			return h, h.length >= h.payload
		}
		if len(extension) < size {
			return h, false
		}
		if h.protocol == protoFragment {
			h.fragmentOffset, h.moreFragments, h.id = be.Uint16(extension[2:])>>3, extension[3]&1 != 0, be.Uint32(extension[4:])
		} else if size += int(extension[1]) * 8; len(extension) < size {
			return h, false
		}
		h.protocol, h.payload = extension[0], h.payload+size
	}
	return h, h.length >= h.payload
}

// size is the length of the header that write produces.
func (h *Header) size() int {
	if h.Src.Is6() && h.fragmented() {
		return ipv6HeaderLen + fragmentHeaderLen
	}
	return HeaderLen(h.Src)
}

// write lays the header out at the start of p.
func (h *Header) write(p []byte) {
	clear(p[:h.size()])
	var more uint16
	if h.moreFragments {
		more = 1
	}
	if h.Src.Is4() {
		flags := h.fragmentOffset | more<<13
		if h.DontFragment {
			flags |= 0x4000
		}
		p[0], p[1], p[8], p[9] = 0x45, h.class, h.hops, h.protocol
		be.PutUint16(p[2:], uint16(h.length))
		be.PutUint16(p[4:], uint16(h.id))
		be.PutUint16(p[6:], flags)
		putAddresses(p, h.Src, h.Dst)
		return
	}
	be.PutUint16(p, 0x6000|uint16(h.class)<<4)
	be.PutUint16(p[4:], uint16(h.length-ipv6HeaderLen))
	p[6], p[7] = h.protocol, h.hops
	putAddresses(p, h.Src, h.Dst)
	if h.fragmented() {
		p[6], p[ipv6HeaderLen] = protoFragment, h.protocol
		be.PutUint16(p[ipv6HeaderLen+2:], h.fragmentOffset<<3|more)
		be.PutUint32(p[ipv6HeaderLen+4:], h.id)
	}
}

// putAddresses also renews the IPv4 header checksum.
func putAddresses(p []byte, src, dst netip.Addr) {
	if src.Is6() {
		*(*[16]byte)(p[8:]), *(*[16]byte)(p[24:]) = src.As16(), dst.As16()
		return
	}
	*(*[4]byte)(p[12:]), *(*[4]byte)(p[16:]) = src.As4(), dst.As4()
	be.PutUint16(p[10:], 0)
	be.PutUint16(p[10:], ^fold(sum(p[:ipv4HeaderLen], 0)))
}
