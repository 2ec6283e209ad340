// Package ippath describes an IP path into a transport domain, and opens connections that keep to it.
package ippath

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/schemas"
)

// A connection whose peer has been silent for this long is given up.
const silenceLimit = 15 * time.Second

// Path is a PDU session or a plain interface. A socket bound to one of its addresses is routed over it.
type Path struct {
	Interface string `json:"interface"`
	// Addresses holds at most one of each IP version.
	Addresses []netip.Addr `json:"addresses"`
	DNS       []netip.Addr `json:"dns,omitempty"`
	MTU       int          `json:"mtu"`
	// Unit is the largest packet that travels in one piece, if that is below the MTU.
	Unit int `json:"unit,omitempty"`
	// Table is the routing table of the path, or 0 if the host's own routes apply.
	Table int `json:"table,omitempty"`
	// Datapath is a further address from the radio's IPv6 prefix, for multipath (TS 103 765-1 5.3.6).
	Datapath netip.Addr `json:"datapath,omitzero"`
}

// ForMultipath is the path with its Datapath address in place of the radio's own.
func (p Path) ForMultipath() Path {
	if p.Datapath.IsValid() {
		p.Addresses = append(slices.DeleteFunc(slices.Clone(p.Addresses), netip.Addr.Is6), p.Datapath)
	}
	return p
}

// Up reports whether the path exists.
func (p Path) Up() bool { return len(p.Addresses) > 0 }

// Equal reports whether sockets of one path work on the other.
func (p Path) Equal(other Path) bool {
	return p.Interface == other.Interface && slices.Equal(p.Addresses, other.Addresses)
}

// Source is the path's address for reaching peer.
func (p Path) Source(peer netip.Addr) (netip.Addr, error) {
	for _, addr := range p.Addresses {
		if addr.Is4() == peer.Is4() {
			return addr, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("the interface %s has no address of the IP version of %s", p.Interface, peer)
}

// Lookup resolves a name at the path's DNS server, if it has one.
func (p Path) Lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	addresses, err := p.resolver().LookupNetIP(ctx, "ip", host)
	for i, addr := range addresses {
		addresses[i] = addr.Unmap()
	}
	return addresses, err
}

// Dial connects over the path, with the DSCP of MC signalling.
func (p Path) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	peers, err := p.Lookup(ctx, host)
	if err != nil {
		return nil, err
	}
	var failures []error
	for _, peer := range peers {
		conn, err := p.dialAddr(ctx, network, peer, port)
		if err == nil {
			return conn, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

func (p Path) resolver() *net.Resolver {
	for _, server := range p.DNS {
		if _, err := p.Source(server); err == nil {
			return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return p.dialAddr(ctx, network, server, "53")
			}}
		}
	}
	return net.DefaultResolver
}

func (p Path) dialAddr(ctx context.Context, network string, peer netip.Addr, port string) (net.Conn, error) {
	source, err := p.Source(peer)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: source.AsSlice()}}
	if strings.HasPrefix(network, "tcp") {
		dialer = net.Dialer{
			LocalAddr: &net.TCPAddr{IP: source.AsSlice()},
			Control: func(_, _ string, raw syscall.RawConn) error {
				return errors.Join(SetDSCP(raw, source, schemas.SignallingFiveQI.DSCP()), LimitSilence(raw))
			},
			KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 2 * time.Second},
		}
		dialer.SetMultipathTCP(false)
	}
	return dialer.DialContext(ctx, network, net.JoinHostPort(peer.String(), port))
}

// SetDSCP marks the packets of a socket with an address of like's IP version.
func SetDSCP(raw syscall.RawConn, like netip.Addr, dscp schemas.DSCP) error {
	if like.Is4() {
		return SetOption(raw, unix.IPPROTO_IP, unix.IP_TOS, int(dscp)<<2)
	}
	return SetOption(raw, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(dscp)<<2)
}

// LimitSilence ends a TCP connection whose data goes unacknowledged. Keep-alives cover only an idle one.
func LimitSilence(raw syscall.RawConn) error {
	return SetOption(raw, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(silenceLimit.Milliseconds()))
}

// SetOption sets a socket option.
func SetOption(raw syscall.RawConn, level, option, value int) error {
	var optionErr error
	err := raw.Control(func(fd uintptr) { optionErr = unix.SetsockoptInt(int(fd), level, option, value) })
	return errors.Join(err, optionErr)
}
