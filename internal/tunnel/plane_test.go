package tunnel

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/tun"
)

// device takes the place of a TUN device. It has nothing to read, and keeps what is written.
type device struct {
	written chan []byte
	// discarding has it note each packet, but not its content.
	discarding atomic.Bool
}

func (d *device) Receive(func([][]byte)) error { return nil }
func (d *device) Close() error                 { return nil }

func (d *device) Write(packets [][]byte) int {
	for _, p := range packets {
		if d.discarding.Load() {
			p = nil
		}
		d.written <- slices.Clone(p)
	}
	return 0
}

var loopback = netip.MustParseAddr("127.0.0.1")

func newPlane(t testing.TB) (*Plane, *device) {
	d := &device{written: make(chan []byte, tun.BatchSize)}
	p, err := New(d, Config{VirtualPools: []netip.Prefix{netip.MustParsePrefix("198.18.0.0/27"), netip.MustParsePrefix("fd46::/123")}, FirstPort: 20000, LastPort: 29999})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, p.Close()) })
	return p, d
}

// datagram is UDP with checksums computed from nothing, and so a check on those that the plane adjusts.
func datagram(src, dst netip.Addr, payload []byte) []byte {
	checksum := func(parts ...[]byte) uint16 {
		var total uint32
		for pair := range slices.Chunk(slices.Concat(parts...), 2) {
			total += uint32(binary.BigEndian.Uint16(append(pair, 0)))
			total = total&0xffff + total>>16
		}
		return cmp.Or(^uint16(total), 0xffff)
	}
	word := func(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
	addresses, udp := slices.Concat(src.AsSlice(), dst.AsSlice()), slices.Concat(word(1), word(2), word(8+len(payload)), word(0), payload)
	binary.BigEndian.PutUint16(udp[6:], checksum(addresses, word(17), word(len(udp)), udp))
	if src.Is6() {
		return slices.Concat([]byte{0x60, 0, 0, 0}, word(len(udp)), []byte{17, 64}, addresses, udp)
	}
	header := slices.Concat([]byte{0x45, 0}, word(20+len(udp)), []byte{0, 0, 0, 0, 64, 17, 0, 0}, addresses)
	binary.BigEndian.PutUint16(header[10:], checksum(header)%0xffff)
	return append(header, udp...)
}

func inBuffer(data []byte) []byte {
	return append(make([]byte, tun.Headroom, tun.Headroom+len(data)+packet.MaxGrowth), data...)
}

// natSession is one session through the NAT. Trains share their addresses, so only its port tells it from another.
type natSession struct {
	id   ID
	spec Spec
}

func TestTheNATKeepsSessionsApartWhateverTheirOrder(t *testing.T) {
	pairs := [][2]string{{"192.168.10.10", "198.18.0.1"}, {"fd00:10::10", "fd46::1"}}
	hosts := []string{"192.168.21.10", "192.168.21.11", "fd00:21::10"}
	for seed := range uint64(20) {
		dice := rand.New(rand.NewPCG(seed, 0))
		p, d := newPlane(t)
		peer, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
		require.NoError(t, err)
		require.NoError(t, peer.SetDeadline(time.Now().Add(time.Minute)))
		peerAt, out := netip.MustParseAddrPort(peer.LocalAddr().String()), newSender(p)
		var open []natSession
		for step := range 200 {
			if len(open) > dice.IntN(25) {
				i := dice.IntN(len(open))
				gone, dropped := open[i].spec.Inside, p.Counters().NoSession
				p.Remove(open[i].id)
				open = slices.Delete(open, i, i+1)
				out.forward(inBuffer(datagram(gone.Near, gone.Far, nil)))
				require.Equal(t, dropped+1, p.Counters().NoSession, "seed %d", seed)
			} else {
				id, host, train := ID(strconv.Itoa(step)), netip.MustParseAddr(hosts[dice.IntN(len(hosts))]), pairs[dice.IntN(len(pairs))]
				reserved, err := p.Reserve(id, loopback, host)
				require.NoError(t, err)
				spec := Spec{
					Local: reserved.Local, Peer: peerAt, PeerSourcePort: peerAt.Port(), PathMTU: 1500,
					Inside: Pair{Near: host, Far: reserved.Virtual}, Wire: Pair{Near: netip.MustParseAddr(train[1]), Far: netip.MustParseAddr(train[0])},
				}
				require.NoError(t, p.Apply(id, spec))
				open = append(open, natSession{id, spec})
			}
			if len(open) == 0 {
				continue
			}
			s, payload := open[dice.IntN(len(open))].spec, make([]byte, dice.IntN(1200))
			for i := range payload {
				payload[i] = byte(dice.Uint32())
			}
			out.forward(inBuffer(datagram(s.Inside.Near, s.Inside.Far, payload)))
			out.outbox.flush()
			frame, gre := make([]byte, 2000), greHeader(s.Wire.Near)
			n, from, err := peer.ReadFromUDPAddrPort(frame)
			require.NoError(t, err)
			require.Equal(t, s.Local, from, "seed %d", seed)
			require.Equal(t, append(gre[:], datagram(s.Wire.Near, s.Wire.Far, payload)...), frame[:n], "seed %d", seed)

			_, err = peer.WriteToUDPAddrPort(append(gre[:], datagram(s.Wire.Far, s.Wire.Near, payload)...), s.Local)
			require.NoError(t, err)
			require.Equal(t, datagram(s.Inside.Far, s.Inside.Near, payload), <-d.written, "seed %d", seed)
		}
		require.Equal(t, len(open), p.Len())
		require.NoError(t, peer.Close())
	}
}

func FuzzAGREFrameReachesOnlyItsApplication(f *testing.F) {
	peer := netip.AddrPortFrom(loopback, 9)
	inside := Pair{Near: netip.MustParseAddr("fd00:21::10"), Far: netip.MustParseAddr("fd46::7")}
	wire := Pair{Near: netip.MustParseAddr("198.18.0.1"), Far: netip.MustParseAddr("192.168.10.10")}
	f.Add(append(greIPv4[:], datagram(wire.Far, wire.Near, []byte("data"))...), true)
	f.Add(append(greIPv6[:], datagram(inside.Near, inside.Far, nil)...), false)
	f.Add([]byte{0, 0, 8}, true)
	f.Fuzz(func(t *testing.T, frame []byte, signalled bool) {
		r, through := &route{Spec: Spec{Local: peer, Peer: peer, PeerSourcePort: peer.Port(), Inside: inside}}, &tunnel{}
		if through.route.Store(r); signalled {
			r.wire.Store(&wire)
		}
		var p Plane
		data, count := (&receiver{plane: &p, room: make([]byte, 0, len(frame)+packet.MaxGrowth)}).unwrap(through, peer, slices.Clone(frame)), p.Counters()
		if data == nil {
			require.EqualValues(t, 1, count.Malformed+count.WrongAddress, "a frame that is dropped is counted")
			return
		}
		require.Equal(t, slices.Concat(inside.Far.AsSlice(), inside.Near.AsSlice()), data[8:40])
	})
}
