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
	// Table is the routing table of the path, or 0 if the host's own routes apply.
	Table int `json:"table,omitempty"`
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

// Dial connects over the path. Names are resolved at its DNS server, if it has one.
func (p Path) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	peers, err := p.resolver().LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	var failures []error
	for _, peer := range peers {
		conn, err := p.dialAddr(ctx, network, peer.Unmap(), port)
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
			LocalAddr: &net.TCPAddr{IP: source.AsSlice()}, Control: limitSilence,
			KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 2 * time.Second},
		}
		dialer.SetMultipathTCP(false)
	}
	return dialer.DialContext(ctx, network, net.JoinHostPort(peer.String(), port))
}

func limitSilence(_, _ string, raw syscall.RawConn) error {
	var optionErr error
	err := raw.Control(func(fd uintptr) {
		optionErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(silenceLimit.Milliseconds()))
	})
	return errors.Join(err, optionErr)
}
