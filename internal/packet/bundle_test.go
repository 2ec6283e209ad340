package packet

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// slowSum is RFC 1071 word by word, and so a check on sum.
func slowSum(parts ...[]byte) (total uint16) {
	for i, b := range slices.Concat(parts...) {
		wide := uint32(total) + uint32(b)<<(8-i%2*8)
		total = uint16(wide) + uint16(wide>>16)
	}
	return total
}

func randomBytes(dice *rand.Rand, size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(dice.Uint32())
	}
	return data
}

func TestTheWideSumEqualsTheSlowOne(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 0))
	for size := range 300 {
		for _, data := range [][]byte{randomBytes(dice, size), bytes.Repeat([]byte{0xff}, size), make([]byte, size)} {
			require.Equal(t, slowSum(data), fold(sum(data, 0)), "%x", data)
		}
	}
}

// piece is a packet that is put together from nothing, without the code under test.
type piece struct {
	ipv6, udp    bool
	id, port     uint16
	sequence     uint32
	flags, class byte
	data         []byte
}

func (p piece) bytes() []byte {
	word := func(n int) []byte { return be.AppendUint16(nil, uint16(n)) }
	src, dst := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	if p.ipv6 {
		src, dst = netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")
	}
	addresses, ports := slices.Concat(src.AsSlice(), dst.AsSlice()), slices.Concat(word(int(p.port)), word(7))
	protocol, field, upper := protoUDP, 6, slices.Concat(ports, word(8+len(p.data)), word(0), p.data)
	if !p.udp {
		timestamps := []byte{1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2}
		protocol, field = protoTCP, 16
		upper = slices.Concat(ports, be.AppendUint32(nil, p.sequence), []byte{0, 0, 0, 9, 8 << 4, flagACK | p.flags, 1, 0, 0, 0, 0, 0}, timestamps, p.data)
	}
	checksum := ^slowSum(addresses, word(protocol), word(len(upper)), upper)
	if checksum == 0 && p.udp {
		checksum = 0xffff
	}
	be.PutUint16(upper[field:], checksum)
	if p.ipv6 {
		return slices.Concat([]byte{0x60, p.class << 4, 0, 0}, word(len(upper)), []byte{byte(protocol), 64}, addresses, upper)
	}
	header := slices.Concat([]byte{0x45, p.class}, word(20+len(upper)), word(int(p.id)), []byte{0, 0, 64, byte(protocol), 0, 0}, addresses)
	be.PutUint16(header[10:], ^slowSum(header))
	return append(header, upper...)
}

// cutByHand gives a packet's data to pieces of a size.
func (p piece) cutByHand(size int) (pieces []piece) {
	for data := range slices.Chunk(p.data, size) {
		next := p
		next.id, next.sequence, next.data = p.id+uint16(len(pieces)), p.sequence+uint32(len(pieces)*size), data
		if len(pieces) > 0 {
			next.flags &^= flagCWR
		}
		if len(pieces)*size+len(data) < len(p.data) {
			next.flags &^= flagFIN | flagPSH
		}
		pieces = append(pieces, next)
	}
	return pieces
}

func bytesOf(pieces []piece) (packets [][]byte) {
	for _, p := range pieces {
		packets = append(packets, p.bytes())
	}
	return packets
}

func cutAll(t *testing.T, bundle []byte, size int) (packets [][]byte) {
	cutter, ok := Cut(bundle, size, 0xffff)
	require.True(t, ok)
	for cutter.More() {
		packets = append(packets, cutter.Append(nil))
	}
	return packets
}

// joined is a bundle as the kernel gets it, after its checksum is finished.
func joined(t *testing.T, b Bundle, packets [][]byte) []byte {
	whole := slices.Clone(b.Headers)
	for _, p := range packets[:b.Count] {
		whole = append(whole, p[len(b.Headers):]...)
	}
	require.True(t, FinishChecksum(whole, b.ChecksumStart, b.ChecksumField))
	return whole
}

func inEachKind(t *testing.T, test func(*testing.T, piece)) {
	for _, kind := range []piece{{}, {ipv6: true}, {udp: true}, {ipv6: true, udp: true}} {
		// Both numbers wrap around inside a bundle.
		kind.id, kind.sequence = 0xfffe, 0xffffff00
		t.Run(fmt.Sprintf("ipv6=%t,udp=%t", kind.ipv6, kind.udp), func(t *testing.T) { test(t, kind) })
	}
}

func TestABundleIsCutIntoWhatItsSenderWouldHaveSent(t *testing.T) {
	inEachKind(t, func(t *testing.T, whole piece) {
		dice := rand.New(rand.NewPCG(2, 0))
		for range 50 {
			size := 1 + dice.IntN(1400)
			whole.data, whole.flags = randomBytes(dice, 1+dice.IntN(45*size)), flagCWR|flagPSH|flagFIN
			require.Equal(t, bytesOf(whole.cutByHand(size)), cutAll(t, whole.bytes(), size))
		}
		whole.data = make([]byte, 3000)
		_, ok := Cut(whole.bytes(), 1490, 1500)
		require.False(t, ok, "the packets would exceed the MTU")
	})
}

func TestPacketsMergeIntoTheBundleThatTheyWereCutFrom(t *testing.T) {
	inEachKind(t, func(t *testing.T, whole piece) {
		dice := rand.New(rand.NewPCG(3, 0))
		for range 50 {
			size := 1 + dice.IntN(1400)
			whole.data, whole.flags = randomBytes(dice, size+1+dice.IntN(44*size)), flagPSH
			packets := bytesOf(whole.cutByHand(size))
			bundle := Merge(make([]byte, MaxHeaders), packets)
			require.Equal(t, []any{len(packets), size, whole.udp, whole.ipv6}, []any{bundle.Count, bundle.Size, bundle.UDP, bundle.IPv6})
			require.Equal(t, whole.bytes(), joined(t, bundle, packets))
			require.Equal(t, bytesOf(whole.cutByHand(size)), packets, "the packets are as they were")
		}
	})
}

func TestABundleEndsAtAPacketThatDoesNotContinueIt(t *testing.T) {
	inEachKind(t, func(t *testing.T, whole piece) {
		merged := func(packets [][]byte) int { return Merge(make([]byte, MaxHeaders), packets).Count }
		withThird := func(change func(*piece)) int {
			pieces := whole.cutByHand(100)
			change(&pieces[2])
			return merged(bytesOf(pieces))
		}
		whole.data = make([]byte, 500)
		require.Equal(t, 5, withThird(func(*piece) {}))
		require.Equal(t, 2, withThird(func(p *piece) { p.port++ }))
		require.Equal(t, 2, withThird(func(p *piece) { p.class = 3 }), "a congestion mark")
		require.Equal(t, 2, withThird(func(p *piece) { p.data = make([]byte, 101) }))
		require.Equal(t, 2, withThird(func(p *piece) { p.data = nil }))
		require.Equal(t, 3, withThird(func(p *piece) { p.data = p.data[1:] }))
		if !whole.ipv6 {
			require.Equal(t, 2, withThird(func(p *piece) { p.id++ }), "the id of a packet that may be fragmented")
		}
		if !whole.udp {
			require.Equal(t, 2, withThird(func(p *piece) { p.sequence++ }))
			require.Equal(t, 2, withThird(func(p *piece) { p.flags = flagFIN }))
			require.Equal(t, 3, withThird(func(p *piece) { p.flags = flagPSH }))
		}
		for damaged, want := range []int{1, 1, 2} {
			packets := bytesOf(whole.cutByHand(100))
			packets[damaged][len(packets[damaged])-1]++
			require.Equal(t, want, merged(packets), "a damaged packet gets no new checksum")
		}
		whole.data = make([]byte, 100_000)
		require.Equal(t, MaxMerged, merged(bytesOf(whole.cutByHand(1000))))
		require.Equal(t, 46, merged(bytesOf(whole.cutByHand(1400))), "what fits an IP packet")
	})
}

func FuzzWhatMergesIsCutApartUnchanged(f *testing.F) {
	for _, whole := range []piece{{}, {ipv6: true}, {ipv6: true, udp: true}} {
		whole.data = []byte("two packets")
		packets := bytesOf(whole.cutByHand(6))
		f.Add(packets[0], packets[1])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for cutter, _ := Cut(first, len(second), 1500); cutter.More(); {
			require.LessOrEqual(t, len(cutter.Append(nil)), 1500)
		}
		packets := [][]byte{first, second}
		if bundle := Merge(make([]byte, MaxHeaders), packets); bundle.Count > 1 {
			for i, got := range cutAll(t, joined(t, bundle, packets), bundle.Size) {
				h, ok := Parse(got)
				require.True(t, ok && h.intact(got))
				require.Equal(t, packets[i][len(bundle.Headers):], got[len(bundle.Headers):])
				require.Equal(t, packets[i][h.payload:][:bundle.ChecksumField], got[h.payload:][:bundle.ChecksumField])
			}
		}
	})
}
