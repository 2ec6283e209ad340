package carrier

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"golang.zx2c4.com/wireguard/replay"

	"github.com/frmcs/frmcs/internal/dataflow"
)

// A tunnel's datagram is its id, a counter, and a frame under AES-GCM. The counter with the end of the id is the nonce.
const (
	idSize, tunnelHeaderSize, keySize = 8, 16, 16
	nonceOffset                       = tunnelHeaderSize - 12
	// A tunnel ends well within the limits of AES-GCM. The client then opens another, with new keys.
	maxDatagrams   = 1 << 28
	maxUndelivered = 1024
)

type tunnelID [idSize]byte

// tunnelPort is a UDP socket with the tunnels on it: one at a client, many at the gateway.
type tunnelPort struct {
	socket  *bundler
	refused *atomic.Uint64

	mu      sync.RWMutex
	tunnels map[tunnelID]*tunnel
}

// tunnel has no congestion control of its own: that is left to the protocols inside it.
type tunnel struct {
	port       *tunnelPort
	id         tunnelID
	seal, open cipher.AEAD
	sent       uint64
	datagram   []byte
	seen       replay.Filter
	highest    uint64
	frames     chan *dataflow.Kept
	// received is the frame that Receive returned last.
	received *dataflow.Kept
	// peer is where the newest good datagram came from. known is closed once there is one.
	peer         atomic.Pointer[netip.AddrPort]
	known, ended chan struct{}
	end          func()
}

func newTunnelPort(socket *bundler, refused *atomic.Uint64) *tunnelPort {
	p := &tunnelPort{socket: socket, refused: refused, tunnels: map[tunnelID]*tunnel{}}
	go func() {
		for {
			datagram, err := socket.next()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil && !p.take(datagram, socket.from) {
				p.refused.Add(1)
			}
		}
	}()
	return p
}

func dialTunnel(target Target, handshake tls.ConnectionState, local netip.Addr, gateway netip.AddrPort) (dataflow.Carrier, error) {
	socket, err := target.listenUDP(netip.AddrPortFrom(local, 0).String(), false)
	if err != nil {
		return nil, err
	}
	t, err := newTunnelPort(socket, new(atomic.Uint64)).add(handshake, true, func() { _ = socket.Close() })
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	t.setPeer(gateway)
	return t, nil
}

// add takes a tunnel's id and keys from its TLS handshake (RFC 8446 7.5).
func (p *tunnelPort) add(handshake tls.ConnectionState, atClient bool, release func()) (*tunnel, error) {
	material, err := handshake.ExportKeyingMaterial("EXPERIMENTAL frmcs multipath tunnel", nil, idSize+2*keySize)
	if err != nil {
		return nil, err
	}
	t := &tunnel{port: p, id: tunnelID(material), frames: make(chan *dataflow.Kept, maxUndelivered), known: make(chan struct{}), ended: make(chan struct{})}
	var keys [2]cipher.AEAD
	for i := range keys {
		block, err := aes.NewCipher(material[idSize+i*keySize:][:keySize])
		if err == nil {
			keys[i], err = cipher.NewGCM(block)
		}
		if err != nil {
			return nil, err
		}
	}
	if t.seal, t.open = keys[0], keys[1]; !atClient {
		t.seal, t.open = t.open, t.seal
	}
	t.end = sync.OnceFunc(func() {
		p.mu.Lock()
		delete(p.tunnels, t.id)
		p.mu.Unlock()
		close(t.ended)
		release()
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tunnels[t.id] = t
	return t, nil
}

func (p *tunnelPort) take(datagram []byte, from netip.AddrPort) bool {
	if len(datagram) < tunnelHeaderSize || len(datagram) > 2*dataflow.MaxFrame {
		return false
	}
	p.mu.RLock()
	t := p.tunnels[tunnelID(datagram)]
	p.mu.RUnlock()
	if t == nil {
		return false
	}
	counter := binary.BigEndian.Uint64(datagram[idSize:])
	sealed := datagram[tunnelHeaderSize:]
	frame, err := t.open.Open(sealed[:0], datagram[nonceOffset:tunnelHeaderSize], sealed, nil)
	if err != nil || !t.seen.ValidateCounter(counter, maxDatagrams) {
		return false
	}
	if counter > t.highest {
		t.highest = counter
		t.setPeer(from)
	}
	kept := dataflow.Keep(frame)
	select {
	case t.frames <- kept:
	default:
		kept.Release()
	}
	return true
}

func (t *tunnel) setPeer(peer netip.AddrPort) {
	if old := t.peer.Load(); (old == nil || *old != peer) && t.peer.Swap(new(peer)) == nil {
		close(t.known)
	}
}

func (t *tunnel) Send(frame []byte) error {
	select {
	case <-t.known:
	case <-t.ended:
		return net.ErrClosed
	}
	if t.sent++; t.sent >= maxDatagrams {
		return errors.New("the tunnel's keys are used up")
	}
	head := binary.BigEndian.AppendUint64(append(t.datagram[:0], t.id[:]...), t.sent)
	t.datagram = t.seal.Seal(head, head[nonceOffset:], frame, nil)
	// A datagram that the kernel refuses is lost like any other.
	_ = t.port.socket.post(t.datagram, nil, *t.peer.Load())
	return nil
}

func (t *tunnel) Receive() ([]byte, error) {
	t.received.Release()
	t.received = nil
	select {
	case t.received = <-t.frames:
		return t.received.Bytes, nil
	case <-t.ended:
		return nil, net.ErrClosed
	}
}

func (t *tunnel) Close() { t.end() }
