package tunnel

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/poll"
)

// linger is how long a tunnel that has moved still takes what was already on its way over the old path.
const linger = 2 * time.Second

// Device is what a plane needs of a tun.Device.
type Device interface {
	Receive(take func(batch [][]byte)) error
	Write(packets [][]byte) (refused int)
	Close() error
}

// Config holds the ranges that tunnels draw from.
type Config struct {
	VirtualPools        []netip.Prefix
	FirstPort, LastPort uint16
}

// Plane carries the packets of all sessions of one gateway.
type Plane struct {
	device Device
	config Config
	count  counters
	// icmp limits the errors that the plane generates, as RFC 4443 2.4 asks.
	icmp *rate.Limiter
	// sockets has those of all applied tunnels. One loop reads them, so an idle session costs no goroutine and no buffer.
	sockets *poll.Set

	mu      sync.RWMutex
	tunnels map[ID]*tunnel
	byPort  map[uint16]*tunnel
	index   *index
	closed  bool
	// turn rotates through ports and addresses, so a closed session's are not handed out again soon.
	turn uint64
}

type tunnel struct {
	port    uint16
	virtual netip.Addr
	sockets map[netip.Addr]*socket // guarded by Plane.mu
	// route is nil until the tunnel is applied. previous is the one before a move.
	route, previous atomic.Pointer[route]
}

// route is an applied Spec.
type route struct {
	Spec
	socket *socket
	peer   sockaddr
	wire   atomic.Pointer[Pair]
	// tooLongToBundle is the least size of datagram that the kernel has refused to cut a bundle into, or 0. Only the sender uses it.
	tooLongToBundle int
}

// New starts a plane on a device, which it takes over.
func New(device Device, config Config) (*Plane, error) {
	sockets, err := poll.NewSet()
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	p := &Plane{
		device: device, config: config, sockets: sockets, icmp: rate.NewLimiter(100, 100),
		tunnels: map[ID]*tunnel{}, byPort: map[uint16]*tunnel{}, index: newIndex(), turn: uint64(rand.Uint32()),
	}
	go sockets.Run(newReceiver(p).read)
	if err := device.Receive(newSender(p).send); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// Close removes every tunnel and closes the device.
func (p *Plane) Close() error {
	p.mu.Lock()
	for id := range p.tunnels {
		p.removeLocked(id)
	}
	p.closed = true
	p.mu.Unlock()
	return errors.Join(p.sockets.Close(), p.device.Close())
}

// Len is the number of tunnels, reserved ones included.
func (p *Plane) Len() int {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return len(p.tunnels)
}

// Reservation is a tunnel's UDP port and virtual address.
type Reservation struct {
	Local   netip.AddrPort `json:"local"`
	Virtual netip.Addr     `json:"virtual,omitzero"`
}

// Reserve binds a port on local and, if like is set, takes a virtual address of like's IP version.
// Datagrams wait in the socket until Apply. A repeated call keeps the port and the address, and
// binds the port on a new local address too.
func (p *Plane) Reserve(id ID, local, like netip.Addr) (Reservation, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.tunnels[id]
	if t == nil {
		t = &tunnel{sockets: map[netip.Addr]*socket{}}
		p.turn++
		var err error
		if like.IsValid() {
			if t.virtual, err = p.freeVirtualLocked(like); err != nil {
				return Reservation{}, err
			}
		}
		if err := p.bindFreePortLocked(t, local); err != nil {
			return Reservation{}, err
		}
		p.addLocked(id, t)
	}
	_, err := t.socketAt(local)
	return Reservation{Local: netip.AddrPortFrom(local, t.port), Virtual: t.virtual}, err
}

func (p *Plane) addLocked(id ID, t *tunnel) {
	p.tunnels[id], p.byPort[t.port] = t, t
	p.index.add(t)
}

func (p *Plane) freeVirtualLocked(like netip.Addr) (netip.Addr, error) {
	for _, pool := range p.config.VirtualPools {
		if pool.Addr().Is4() != like.Is4() {
			continue
		}
		if addr, found := ippath.FreeAddress(pool, p.turn, p.index.hasVirtual); found {
			return addr, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("userPlane.virtualPools has no free address for an application at %s", like)
}

func (p *Plane) bindFreePortLocked(t *tunnel, local netip.Addr) error {
	size := uint64(p.config.LastPort-p.config.FirstPort) + 1
	for step := range size {
		t.port = p.config.FirstPort + uint16((p.turn+step)%size)
		if p.byPort[t.port] != nil {
			continue
		}
		if _, err := t.socketAt(local); !errors.Is(err, syscall.EADDRINUSE) {
			return err
		}
	}
	return fmt.Errorf("no UDP port is free from %d to %d", p.config.FirstPort, p.config.LastPort)
}

func (t *tunnel) socketAt(local netip.Addr) (*socket, error) {
	if s := t.sockets[local]; s != nil {
		return s, nil
	}
	s, err := listen(netip.AddrPortFrom(local, t.port))
	if err == nil {
		t.sockets[local] = s
	}
	return s, err
}

// Apply makes a tunnel match its spec. It needs no reservation, so it also rebuilds one after a restart.
func (p *Plane) Apply(id ID, spec Spec) error {
	if spec.Local.Addr().Is4() != spec.Peer.Addr().Is4() || !spec.Peer.IsValid() {
		return fmt.Errorf("the peer's media address %s cannot be reached from %s", spec.Peer, spec.Local)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return net.ErrClosed
	}
	t := p.tunnels[id]
	if t == nil {
		t = &tunnel{port: spec.Local.Port(), virtual: spec.Inside.Far, sockets: map[netip.Addr]*socket{}}
		if p.byPort[t.port] != nil || p.index.hasVirtual(t.virtual) {
			return fmt.Errorf("port %d or address %s belongs to another session", t.port, t.virtual)
		}
		p.addLocked(id, t)
	}
	s, err := t.socketAt(spec.Local.Addr())
	if err == nil {
		err = ippath.SetDSCP(s.raw, spec.Local.Addr(), spec.DSCP)
	}
	if err != nil {
		return err
	}
	next, old := &route{Spec: spec, socket: s, peer: sockaddrOf(spec.Peer)}, t.route.Load()
	if spec.Wire != (Pair{}) {
		next.wire.Store(&spec.Wire)
	} else if old != nil {
		next.wire.Store(old.wire.Load())
	}
	if old != nil && (old.Local != spec.Local || old.Peer != spec.Peer || old.PeerSourcePort != spec.PeerSourcePort) {
		t.previous.Store(old)
		time.AfterFunc(linger, func() { p.retire(t, old) })
	}
	t.route.Store(next)
	if old == nil && !t.virtual.IsValid() {
		p.index.addHost(spec.Inside.Near, t)
	}
	if s.tunnel != nil {
		return nil
	}
	p.index.addSocket(s, t)
	return p.sockets.Add(s.fd)
}

func (p *Plane) retire(t *tunnel, old *route) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t.previous.CompareAndSwap(old, nil)
	if current := t.route.Load(); current != nil && current.socket != old.socket && t.sockets[old.Local.Addr()] == old.socket {
		p.closeSocket(old.socket)
		delete(t.sockets, old.Local.Addr())
	}
}

// Remove ends a tunnel or a reservation. An unknown id is no error.
func (p *Plane) Remove(id ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.removeLocked(id)
}

func (p *Plane) removeLocked(id ID) {
	t := p.tunnels[id]
	if t == nil {
		return
	}
	p.index.remove(t)
	for _, s := range t.sockets {
		p.closeSocket(s)
	}
	delete(p.tunnels, id)
	delete(p.byPort, t.port)
}

func (p *Plane) closeSocket(s *socket) {
	p.index.removeSocket(s)
	s.close()
}
