package tunnel

import (
	"net/netip"
	"slices"
	"sync"
)

// index finds a packet's tunnel. Its lock is never held across a system call, so that a set-up holds up no packet.
type index struct {
	mu        sync.RWMutex
	byVirtual map[netip.Addr]*tunnel
	// byHost finds host-to-network tunnels, which have no virtual address, by their application.
	byHost map[netip.Addr][]*tunnel
	byFD   map[int]*socket
}

func newIndex() *index {
	return &index{byVirtual: map[netip.Addr]*tunnel{}, byHost: map[netip.Addr][]*tunnel{}, byFD: map[int]*socket{}}
}

func (x *index) add(t *tunnel) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if t.virtual.IsValid() {
		x.byVirtual[t.virtual] = t
	}
}

// addHost takes a tunnel that has its route.
func (x *index) addHost(host netip.Addr, t *tunnel) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.byHost[host] = append(x.byHost[host], t)
}

// remove also takes the tunnel's route away.
func (x *index) remove(t *tunnel) {
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.byVirtual, t.virtual)
	if r := t.route.Swap(nil); r != nil && !t.virtual.IsValid() {
		host := r.Inside.Near
		if x.byHost[host] = slices.DeleteFunc(x.byHost[host], func(other *tunnel) bool { return other == t }); len(x.byHost[host]) == 0 {
			delete(x.byHost, host)
		}
	}
}

func (x *index) hasVirtual(addr netip.Addr) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.byVirtual[addr] != nil
}

// lookup finds the tunnel for a packet from the application network.
func (x *index) lookup(src, dst netip.Addr) *route {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if t := x.byVirtual[dst]; t != nil {
		return t.route.Load()
	}
	for _, t := range slices.Backward(x.byHost[src]) {
		if r := t.route.Load(); r.inNetwork(dst) {
			return r
		}
	}
	return nil
}

func (x *index) addSocket(s *socket, t *tunnel) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.byFD[s.fd], s.tunnel = s, t
}

// removeSocket comes before the socket is closed, while its number is still its own.
func (x *index) removeSocket(s *socket) {
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.byFD, s.fd)
}

func (x *index) socket(fd int) *socket {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.byFD[fd]
}
