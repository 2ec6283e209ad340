package carrier

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/ippath"
)

const (
	// A bundle has at most this many datagrams, which keeps it below 64 KiB.
	maxBundled = 48
	// A sender that finds this many bytes waiting writes them itself.
	maxWaiting = 128 << 10
	// controlRoom holds the control messages of one datagram.
	controlRoom = 128
	// partingTime is how long Close waits for the last datagrams to be written.
	partingTime = 100 * time.Millisecond
)

// bundler is a UDP socket that moves datagrams of one size through the kernel as one (UDP GSO and GRO).
// quic-go can do so only for packets that are full, which those with a frame never are.
// A bundle is what has come while the one before it was written, so no datagram waits for another.
type bundler struct {
	*net.UDPConn
	// shared is set for a socket with many peers, where the failure to reach one must not end the others.
	shared        bool
	posted, ended chan struct{}
	end           func()

	// writing is taken before mu. It guards spare, control and single.
	writing sync.Mutex
	control []byte
	// single is set once the interface has shown that it cannot take bundles.
	single bool

	mu             sync.Mutex
	filling, spare *outgoing
	failure        error

	// The one reader's bundle: what is left of it, the size of its datagrams, its control messages and its sender.
	input, left, inputControl []byte
	size                      int
	from                      netip.AddrPort
	fromAddr                  *net.UDPAddr
}

// outgoing holds, for each bundle in turn, its control messages and then its datagrams.
type outgoing struct {
	bytes   []byte
	bundles []bundle
}

type bundle struct {
	to                    netip.AddrPort
	control, length, size int
}

func newBundler(conn *net.UDPConn, shared bool) *bundler {
	b := &bundler{
		UDPConn: conn, shared: shared, posted: make(chan struct{}, 1), ended: make(chan struct{}), filling: &outgoing{}, spare: &outgoing{},
		input: make([]byte, 1<<16), inputControl: make([]byte, controlRoom),
	}
	b.end = sync.OnceFunc(func() { close(b.ended) })
	if raw, err := conn.SyscallConn(); err == nil {
		// A kernel that cannot bundle what arrives hands it over datagram by datagram.
		_ = ippath.SetOption(raw, unix.SOL_UDP, unix.UDP_GRO, 1)
	}
	go func() {
		for {
			select {
			case <-b.posted:
				b.flush()
			case <-b.ended:
				return
			}
		}
	}()
	return b
}

// Close first writes what waits, which may be a connection's farewell.
func (b *bundler) Close() error {
	b.end()
	_ = b.SetWriteDeadline(time.Now().Add(partingTime))
	b.flush()
	return b.UDPConn.Close()
}

// post takes a copy of a datagram. An error is that of an earlier one.
func (b *bundler) post(datagram, control []byte, to netip.AddrPort) error {
	b.mu.Lock()
	b.filling.add(datagram, control, netip.AddrPortFrom(to.Addr().Unmap(), to.Port()))
	full, err := len(b.filling.bytes) >= maxWaiting, b.failure
	b.failure = nil
	b.mu.Unlock()
	if full {
		b.flush()
		return err
	}
	select {
	case b.posted <- struct{}{}:
	default:
	}
	return err
}

func (o *outgoing) add(datagram, control []byte, to netip.AddrPort) {
	if len(o.bundles) > 0 {
		last := &o.bundles[len(o.bundles)-1]
		// Only the last datagram of a bundle may be shorter.
		fits := len(datagram) > 0 && len(datagram) <= last.size && last.length%last.size == 0 && last.length < maxBundled*last.size
		if fits && last.to == to && bytes.Equal(control, o.bytes[len(o.bytes)-last.length-last.control:][:last.control]) {
			o.bytes, last.length = append(o.bytes, datagram...), last.length+len(datagram)
			return
		}
	}
	o.bytes = append(append(o.bytes, control...), datagram...)
	o.bundles = append(o.bundles, bundle{to: to, control: len(control), length: len(datagram), size: len(datagram)})
}

func (b *bundler) flush() {
	b.writing.Lock()
	defer b.writing.Unlock()
	b.mu.Lock()
	b.filling, b.spare = b.spare, b.filling
	b.mu.Unlock()
	rest := b.spare.bytes
	for _, each := range b.spare.bundles {
		if err := b.writeLocked(each, rest[:each.control], rest[each.control:][:each.length]); err != nil && !b.shared {
			b.mu.Lock()
			b.failure = err
			b.mu.Unlock()
		}
		rest = rest[each.control+each.length:]
	}
	b.spare.bytes, b.spare.bundles = b.spare.bytes[:0], b.spare.bundles[:0]
}

func (b *bundler) writeLocked(each bundle, control, data []byte) (err error) {
	if each.length > each.size && !b.single {
		b.control = appendSegmentSize(append(b.control[:0], control...), each.size)
		_, _, err = b.WriteMsgUDPAddrPort(data, b.control, each.to)
		// Before Linux 6.11, bundles need an interface that computes checksums. The other two errors are a narrow path's.
		if b.single = errors.Is(err, unix.EIO); !b.single && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EMSGSIZE) {
			return err
		}
	}
	for err = nil; len(data) > 0 && err == nil; data = data[min(each.size, len(data)):] {
		_, _, err = b.WriteMsgUDPAddrPort(data[:min(each.size, len(data))], control, each.to)
	}
	return err
}

func appendSegmentSize(control []byte, size int) []byte {
	message := struct {
		header unix.Cmsghdr
		value  [8]byte
	}{header: unix.Cmsghdr{Level: unix.SOL_UDP, Type: unix.UDP_SEGMENT}}
	message.header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(message.value[:], uint16(size))
	return append(control, unsafe.Slice((*byte)(unsafe.Pointer(&message)), unix.CmsgSpace(2))...)
}

// next waits for a datagram, which is valid until the next call. Its sender is in from.
func (b *bundler) next() ([]byte, error) {
	if len(b.left) == 0 {
		n, controlLen, _, from, err := b.ReadMsgUDPAddrPort(b.input, b.inputControl[:controlRoom])
		if err != nil {
			return nil, err
		}
		if from != b.from {
			b.from, b.fromAddr = from, nil
		}
		b.left, b.inputControl = b.input[:n], b.inputControl[:controlLen]
		b.size = segmentSize(b.inputControl, n)
	}
	datagram := b.left[:min(b.size, len(b.left))]
	b.left = b.left[len(datagram):]
	return datagram, nil
}

func segmentSize(control []byte, otherwise int) int {
	for len(control) >= unix.SizeofCmsghdr {
		header, value, rest, err := unix.ParseOneSocketControlMessage(control)
		if err == nil && header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO && len(value) >= 4 {
			return max(1, int(binary.NativeEndian.Uint32(value)))
		}
		control = rest
	}
	return otherwise
}

// WriteMsgUDP is how quic-go sends.
func (b *bundler) WriteMsgUDP(datagram, control []byte, to *net.UDPAddr) (int, int, error) {
	return len(datagram), len(control), b.post(datagram, control, to.AddrPort())
}

// ReadBatch is how quic-go receives.
func (b *bundler) ReadBatch(messages []ipv4.Message, _ int) (n int, _ error) {
	for ; n == 0 || n < len(messages) && len(b.left) > 0; n++ {
		datagram, err := b.next()
		if err != nil {
			return 0, err
		}
		if b.fromAddr == nil {
			b.fromAddr = net.UDPAddrFromAddrPort(b.from)
		}
		m := &messages[n]
		m.N, m.NN, m.Addr = copy(m.Buffers[0], datagram), copy(m.OOB, b.inputControl), b.fromAddr
	}
	return n, nil
}
