package pttserver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/time/rate"

	"github.com/frmcs/frmcs/internal/mcptt"
)

// portRange hands even ports out in turn, so that a late packet of one call does not arrive in the next.
type portRange struct {
	first, last uint16
	next        atomic.Uint32
}

// port is the server's end of one flow of one client.
//
// A cab radio is behind its On-Board FRMCS's address translation, so its SDP names an address that nobody can reach. The port
// takes as its peer the first source that has the address of the client's SIP connection, or that the SDP names (RFC 7362).
type port struct {
	conn    *net.UDPConn
	local   netip.AddrPort
	client  netip.Addr
	viaCore bool

	mu             sync.Mutex
	declared, peer netip.AddrPort
	latched        bool
}

func (r *portRange) open(local, client netip.Addr, viaCore bool) (*port, error) {
	first := (uint32(r.first) + 1) &^ 1
	count := (uint32(r.last)-first)/2 + 1
	for range count {
		address := netip.AddrPortFrom(local, uint16(first+2*(r.next.Add(1)%count)))
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
		if err == nil {
			mcptt.Mark(conn, mcptt.VoiceFiveQI)
			return &port{conn: conn, local: address, client: client, viaCore: viaCore}, nil
		}
		if !errors.Is(err, syscall.EADDRINUSE) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("all from %d to %d are in use", r.first, r.last)
}

func (p *port) close() {
	if p != nil {
		_ = p.conn.Close()
	}
}

// expect takes the address in an SDP. Nothing goes there unasked, unless it is the client's own or a SIP core hides that.
func (p *port) expect(declared netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.declared.IsValid() && p.declared != declared {
		p.latched = false
	}
	if p.declared = declared; !p.latched && (p.viaCore || declared.Addr() == p.client) {
		p.peer = declared
	}
}

func (p *port) admits(source netip.AddrPort) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	translated := source.Addr() == p.client && p.declared.Addr() != p.client
	if !p.latched && (translated || source == p.declared) {
		p.peer, p.latched = source, true
	}
	return p.latched && source == p.peer
}

func (p *port) send(packet []byte) {
	p.mu.Lock()
	peer := p.peer
	p.mu.Unlock()
	if peer.IsValid() {
		// It is speech: a packet that is lost is not sent again.
		_, _ = p.conn.WriteToUDPAddrPort(packet, peer)
	}
}

// read passes the client's packets on until the port is closed.
func (p *port) read(limit *rate.Limiter, take func([]byte)) {
	buffer := make([]byte, mcptt.MaxPacket+1)
	for {
		size, source, err := p.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && size <= mcptt.MaxPacket && p.admits(netip.AddrPortFrom(source.Addr().Unmap(), source.Port())) && limit.Allow() {
			take(buffer[:size])
		}
	}
}
