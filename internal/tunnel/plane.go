package tunnel

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/frmcs/frmcs/internal/ippath"
)

// linger is how long a tunnel that has moved still takes what was already on its way over the old path.
const linger = 2 * time.Second

// Device is a TUN device with batch calls, as wireguard-go's tun package provides.
type Device interface {
	Read(bufs [][]byte, sizes []int, offset int) (int, error)
	Write(bufs [][]byte, offset int) (int, error)
	BatchSize() int
	Close() error
}

// Config holds the ranges that tunnels draw from.
type Config struct {
	VirtualPools        []netip.Prefix
	FirstPort, LastPort uint16
}

// Plane carries the packets of all sessions of one gateway.
type Plane struct {
	device  Device
	config  Config
	count   counters
	batches chan *inboundBatch
	// icmp limits the errors that the plane generates, as RFC 4443 2.4 asks.
	icmp    *rate.Limiter
	readers sync.WaitGroup

	mu        sync.RWMutex
	tunnels   map[ID]*tunnel
	byPort    map[uint16]*tunnel
	byVirtual map[netip.Addr]*tunnel
	// byHost finds host-to-network tunnels, which have no virtual address, by their application.
	byHost map[netip.Addr][]*tunnel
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
}

// New starts a plane on a device, which it takes over.
func New(device Device, config Config) *Plane {
	p := &Plane{
		device: device, config: config, batches: make(chan *inboundBatch, inboundBatches), icmp: rate.NewLimiter(100, 100),
		tunnels: map[ID]*tunnel{}, byPort: map[uint16]*tunnel{}, byVirtual: map[netip.Addr]*tunnel{}, byHost: map[netip.Addr][]*tunnel{},
		turn: uint64(rand.Uint32()),
	}
	for range inboundBatches {
		p.batches <- newInboundBatch()
	}
	p.readers.Go(p.readDevice)
	return p
}

// Close removes every tunnel and closes the device.
func (p *Plane) Close() error {
	p.mu.Lock()
	for id := range p.tunnels {
		p.removeLocked(id)
	}
	p.mu.Unlock()
	err := p.device.Close()
	p.readers.Wait()
	return err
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
	if t.virtual.IsValid() {
		p.byVirtual[t.virtual] = t
	}
}

func (p *Plane) freeVirtualLocked(like netip.Addr) (netip.Addr, error) {
	for _, pool := range p.config.VirtualPools {
		if pool.Addr().Is4() != like.Is4() {
			continue
		}
		if addr, found := ippath.FreeAddress(pool, p.turn, func(addr netip.Addr) bool { return p.byVirtual[addr] != nil }); found {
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
	t := p.tunnels[id]
	if t == nil {
		t = &tunnel{port: spec.Local.Port(), virtual: spec.Inside.Far, sockets: map[netip.Addr]*socket{}}
		if p.byPort[t.port] != nil || p.byVirtual[t.virtual] != nil {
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
	if old == nil && !t.virtual.IsValid() {
		p.byHost[spec.Inside.Near] = append(p.byHost[spec.Inside.Near], t)
	}
	if old != nil && (old.Local != spec.Local || old.Peer != spec.Peer || old.PeerSourcePort != spec.PeerSourcePort) {
		t.previous.Store(old)
		time.AfterFunc(linger, func() { p.retire(t, old) })
	}
	t.route.Store(next)
	if !s.reading {
		s.reading = true
		p.readers.Go(func() { p.readSocket(t, s) })
	}
	return nil
}

func (p *Plane) retire(t *tunnel, old *route) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t.previous.CompareAndSwap(old, nil)
	if current := t.route.Load(); current != nil && current.socket != old.socket && t.sockets[old.Local.Addr()] == old.socket {
		old.socket.close()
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
	if r := t.route.Swap(nil); r != nil && !t.virtual.IsValid() {
		host := r.Inside.Near
		if p.byHost[host] = slices.DeleteFunc(p.byHost[host], func(other *tunnel) bool { return other == t }); len(p.byHost[host]) == 0 {
			delete(p.byHost, host)
		}
	}
	for _, s := range t.sockets {
		s.close()
	}
	delete(p.tunnels, id)
	delete(p.byPort, t.port)
	delete(p.byVirtual, t.virtual)
}

// lookup finds the tunnel for a packet from the application network.
func (p *Plane) lookup(src, dst netip.Addr) *route {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if t := p.byVirtual[dst]; t != nil {
		return t.route.Load()
	}
	for _, t := range slices.Backward(p.byHost[src]) {
		if r := t.route.Load(); r.inNetwork(dst) {
			return r
		}
	}
	return nil
}
