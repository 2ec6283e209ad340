package packet

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

type ends [2]netip.Addr

func between(src, dst string) ends { return ends{netip.MustParseAddr(src), netip.MustParseAddr(dst)} }

var allEnds = []ends{between("192.0.2.1", "192.0.2.2"), between("198.18.255.254", "10.0.0.1"), between("2001:db8::1", "2001:db8::2"), between("fd46::ffff", "fd00::1")}

// build makes a packet with checksums that are computed from nothing, to compare the adjusted ones with.
func build(e ends, protocol uint8, upper []byte) []byte {
	h := Header{Src: e[0], Dst: e[1], protocol: protocol, hops: 64, payload: HeaderLen(e[0])}
	h.length = h.payload + len(upper)
	p := make([]byte, h.length, h.length+MaxGrowth)
	h.write(p)
	copy(p[h.payload:], upper)
	h.seal(p[h.payload:], map[uint8]int{protoTCP: 16, protoUDP: 6, protoICMP: 2, protoICMPv6: 2}[protocol])
	return p
}

func syn(e ends, options ...byte) []byte {
	return build(e, protoTCP, append([]byte{0, 1, 0, 2, 0, 0, 0, 3, 0, 0, 0, 0, byte(5+len(options)/4) << 4, 2, 1, 0, 0, 0, 0, 0}, options...))
}

func datagram(e ends) []byte {
	return build(e, protoUDP, []byte{0, 1, 0, 2, 0, 11, 0, 0, 'a', 'b', 'c'})
}

func message(e ends, v4, v6 [2]byte, body []byte) []byte {
	if e[0].Is4() {
		return build(e, protoICMP, slices.Concat(v4[:], make([]byte, 6), body))
	}
	return build(e, protoICMPv6, slices.Concat(v6[:], make([]byte, 6), body))
}

var kinds = map[string]func(ends) []byte{
	"TCP":  func(e ends) []byte { return syn(e) },
	"UDP":  datagram,
	"echo": func(e ends) []byte { return message(e, [2]byte{8, 0}, [2]byte{128, 0}, []byte("ping")) },
	"port unreachable": func(e ends) []byte {
		return message(e, [2]byte{3, 3}, [2]byte{1, 4}, datagram(ends{e[1], e[0]}))
	},
}

func TestTheChecksumOfAKnownHeader(t *testing.T) {
	// 0x4500+0x001f+0x4011+0xc000+0x0201+0xc000+0x0202 is 0x20933, which folds to 0x0935.
	require.Equal(t, []byte{0xf6, 0xca}, datagram(allEnds[0])[10:12])
}

func TestARewrittenPacketEqualsOneMadeWithTheNewAddresses(t *testing.T) {
	for name, kind := range kinds {
		for _, from := range allEnds {
			for _, to := range allEnds {
				p := kind(from)
				h, ok := Parse(p)
				require.True(t, ok)
				require.Equal(t, kind(to), Rewrite(p, &h, to[0], to[1]), "%s from %v to %v", name, from, to)
			}
		}
	}
}

func TestTheMSSIsLoweredAtAnyOffsetAndNeverRaised(t *testing.T) {
	for _, c := range [][2][]byte{
		{{2, 4, 5, 180}, {2, 4, 4, 236}},
		{{1, 2, 4, 5, 180, 1, 1, 1}, {1, 2, 4, 4, 236, 1, 1, 1}},
		{{2, 4, 2, 0}, {2, 4, 2, 0}},
		{{9, 0, 2, 4, 5, 180, 0, 0}, {9, 0, 2, 4, 5, 180, 0, 0}},
	} {
		p := syn(allEnds[0], c[0]...)
		h, _ := Parse(p)
		ClampMSS(p, &h, 1300)
		require.Equal(t, syn(allEnds[0], c[1]...), p)
	}
}

func TestAnErrorBelongsToThePacketThatItQuotes(t *testing.T) {
	quote := datagram(between("192.0.2.2", "192.0.2.1"))
	p := message(between("203.0.113.1", "192.0.2.2"), [2]byte{11, 0}, [2]byte{}, quote)
	h, _ := Parse(p)
	owner, ok := Attribute(p, &h)
	require.True(t, ok)
	require.Equal(t, "192.0.2.1", owner.Src.String())
	require.Nil(t, TooBig(make([]byte, MinIPv6MTU), p, &h, 1300), "no error answers an error")

	p = message(between("203.0.113.1", "192.0.2.3"), [2]byte{11, 0}, [2]byte{}, quote)
	h, _ = Parse(p)
	_, ok = Attribute(p, &h)
	require.False(t, ok)
}

func TestBrokenPacketsAreRefused(t *testing.T) {
	for _, e := range allEnds {
		p := syn(e)
		for length := range len(p) {
			_, ok := Parse(p[:length])
			require.False(t, ok)
		}
	}
	wrongSum, routed := datagram(allEnds[0]), datagram(allEnds[2])
	wrongSum[11]++
	routed[6] = protoRouting
	for _, p := range [][]byte{wrongSum, routed} {
		_, ok := Parse(p)
		require.False(t, ok)
	}
}

func TestRewritingAllocatesNothing(t *testing.T) {
	p := syn(allEnds[0])
	require.Zero(t, testing.AllocsPerRun(10, func() {
		for _, to := range allEnds {
			h, _ := Parse(p)
			p = Rewrite(p, &h, to[0], to[1])
		}
	}))
}

func FuzzARewrittenPacketIsWellFormed(f *testing.F) {
	for _, kind := range kinds {
		f.Add(kind(allEnds[0]), true)
		f.Add(kind(allEnds[2]), false)
	}
	f.Fuzz(func(t *testing.T, p []byte, toIPv6 bool) {
		p, to := slices.Grow(slices.Clone(p), MaxGrowth), map[bool]ends{false: allEnds[1], true: allEnds[3]}[toIPv6]
		h, ok := Parse(p)
		if !ok {
			return
		}
		Attribute(p, &h)
		ClampMSS(p, &h, MinIPv6MTU)
		if p = Rewrite(p, &h, to[0], to[1]); p != nil {
			got, _ := parse(p)
			require.Equal(t, to, ends{got.Src, got.Dst})
			require.Len(t, p, got.length)
		}
	})
}
