package hostnet

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"

	"github.com/frmcs/frmcs/internal/nft"
	"github.com/frmcs/frmcs/internal/tun"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Host is the gateway's share of the kernel's network state.
type Host struct {
	applications, device string
	management           nft.Part

	mu     sync.Mutex
	grants map[fffis.StaticID][]Grant
}

// Open closes the firewall, turns forwarding on, and makes the TUN device with its routes.
// Whatever an earlier process granted is withdrawn.
func Open(profile *schemas.Gateway) (*Host, *tun.Device, error) {
	h := &Host{applications: profile.ApplicationNetwork.Interface, device: profile.UserPlane.Device, management: managementTraffic(profile), grants: map[fffis.StaticID][]Grant{}}
	if err := checkApplicationNetwork(profile.ApplicationNetwork); err != nil {
		return nil, nil, err
	}
	if err := h.applyLocked(); err != nil {
		return nil, nil, fmt.Errorf("%w (a gateway needs CAP_NET_ADMIN and a kernel with nftables)", err)
	}
	for _, network := range profile.Networks {
		if err := routeVia(network.Prefixes, network.Via); err != nil {
			return nil, nil, fmt.Errorf("the network %s: %w", network.RemoteID, err)
		}
	}
	device, err := OpenTUN(h.device, tunnel.DeviceMTU, tunnelled(profile))
	return h, device, err
}

func checkApplicationNetwork(network schemas.ApplicationNetwork) error {
	link, err := linkNamed(network.Interface)
	if err != nil {
		return fmt.Errorf("applicationNetwork.interface: %w", err)
	}
	present, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(link, netlink.FAMILY_ALL) })
	if err != nil {
		return err
	}
	for _, own := range network.Addresses {
		if !slices.ContainsFunc(present, func(a netlink.Addr) bool { return addrOf(a.IP) == own.Addr() }) {
			return fmt.Errorf("applicationNetwork.addresses: the interface %s does not have %s", network.Interface, own.Addr())
		}
	}
	return nil
}

// tunnelled is what applications reach through sessions, in the IP versions that their network has.
func tunnelled(profile *schemas.Gateway) []netip.Prefix {
	prefixes := slices.Clone(profile.UserPlane.VirtualPools)
	for _, remote := range profile.Remotes {
		prefixes = append(prefixes, remote.Network...)
	}
	return slices.DeleteFunc(prefixes, func(prefix netip.Prefix) bool {
		return !slices.ContainsFunc(profile.ApplicationNetwork.Addresses, func(own netip.Prefix) bool { return own.Addr().Is4() == prefix.Addr().Is4() })
	})
}

func routeVia(prefixes []netip.Prefix, routers []netip.Addr) error {
	for _, prefix := range prefixes {
		for _, router := range routers {
			if router.Is4() != prefix.Addr().Is4() {
				continue
			}
			if err := netlink.RouteReplace(&netlink.Route{Dst: IPNet(prefix.Masked()), Gw: router.AsSlice()}); err != nil {
				return fmt.Errorf("route %s via %s: %w", prefix, router, err)
			}
		}
	}
	return nil
}

// Close withdraws all grants. The firewall stays closed, because forwarding stays on.
func (h *Host) Close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(h.grants)
	return h.applyLocked()
}
