package hostnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/ippath"
)

// pathPriority is that of the rules that send each path's own packets to its table.
const pathPriority = 7650

// PathSettings are a PDU session's IP settings. With no addresses they remove the path.
type PathSettings struct {
	Interface string
	Table     int
	Addresses []netip.Addr
	Gateways  []netip.Addr
	MTU       int
}

// SetPath makes the kernel match the settings. The main routing table is not touched.
func SetPath(s PathSettings) error {
	link, err := linkNamed(s.Interface)
	if err != nil {
		return err
	}
	if err := removeStale(link, s); err != nil || len(s.Addresses) == 0 {
		return err
	}
	if s.MTU != 0 && s.MTU != link.Attrs().MTU {
		if err := netlink.LinkSetMTU(link, s.MTU); err != nil {
			return fmt.Errorf("set the MTU of %s: %w", s.Interface, err)
		}
	}
	if err := netlink.LinkSetUp(link); err != nil {
		return fmt.Errorf("bring %s up: %w", s.Interface, err)
	}
	for _, addr := range s.Addresses {
		if err := addAddress(link, s, addr); err != nil {
			return fmt.Errorf("set %s on %s: %w", addr, s.Interface, err)
		}
	}
	return nil
}

// removeStale finds a path's old addresses by their rules, which outlive the process.
func removeStale(link netlink.Link, s PathSettings) error {
	rules, err := rulesAt(pathPriority)
	if err != nil {
		return err
	}
	for _, rule := range rules {
		if rule.Table != s.Table || rule.Src == nil || slices.Contains(s.Addresses, addrOf(rule.Src.IP)) {
			continue
		}
		// Either may have gone with a reset of the interface.
		if old := addrOf(rule.Src.IP); !slices.ContainsFunc(s.Addresses, func(addr netip.Addr) bool { return addr.Is4() == old.Is4() }) {
			_ = netlink.RouteDel(&netlink.Route{Table: s.Table, Dst: IPNet(Everywhere(old)), Scope: unix.RT_SCOPE_NOWHERE})
		}
		_ = netlink.AddrDel(link, &netlink.Addr{IPNet: rule.Src})
		if err := netlink.RuleDel(&rule); err != nil {
			return fmt.Errorf("remove the routing rule for %s: %w", rule.Src, err)
		}
	}
	return nil
}

func addAddress(link netlink.Link, s PathSettings, addr netip.Addr) error {
	if err := addRule(pathPriority, s.Table, addr, Everywhere(addr)); err != nil {
		return err
	}
	if err := netlink.AddrReplace(link, &netlink.Addr{IPNet: IPNet(HostPrefix(addr)), Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE}); err != nil {
		return err
	}
	route := &netlink.Route{LinkIndex: link.Attrs().Index, Table: s.Table, Dst: IPNet(Everywhere(addr))}
	for _, gateway := range s.Gateways {
		if gateway.Is4() == addr.Is4() {
			route.Gw, route.Flags = gateway.AsSlice(), int(netlink.FLAG_ONLINK)
		}
	}
	return netlink.RouteReplace(route)
}

// ErrDown means that an interface has no carrier or no address.
var ErrDown = errors.New("is down or has no address")

// PlainPath is an interface as the host has set it up.
func PlainPath(name string) (ippath.Path, error) {
	link, err := linkNamed(name)
	if err != nil {
		return ippath.Path{}, err
	}
	addresses, err := usableAddresses(link)
	if err != nil {
		return ippath.Path{}, err
	}
	path := ippath.Path{Interface: name, MTU: link.Attrs().MTU}
	for _, addr := range addresses {
		if _, err := path.Source(addr); err != nil {
			path.Addresses = append(path.Addresses, addr)
		}
	}
	if link.Attrs().Flags&net.FlagRunning == 0 || !path.Up() {
		return ippath.Path{}, fmt.Errorf("the interface %s %w", name, ErrDown)
	}
	return path, nil
}
