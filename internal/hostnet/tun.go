package hostnet

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/frmcs/frmcs/internal/tun"
)

// tunQueueLength lets packets outlast a moment in which the process gets no processor.
const tunQueueLength = 2000

// OpenTUN makes a TUN device that is up, with routes into it.
func OpenTUN(name string, mtu int, routes []netip.Prefix) (*tun.Device, error) {
	device, err := tun.Open(name)
	if err != nil {
		return nil, fmt.Errorf("make the TUN device %s: %w (a gateway needs /dev/net/tun)", name, err)
	}
	if err := routeInto(name, mtu, routes); err != nil {
		return nil, errors.Join(err, device.Close())
	}
	return device, nil
}

func routeInto(name string, mtu int, routes []netip.Prefix) error {
	link, err := linkNamed(name)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetMTU(link, mtu); err != nil {
		return fmt.Errorf("set the MTU of %s: %w", name, err)
	}
	// Only root may set the length, and the default does for most.
	_ = netlink.LinkSetTxQLen(link, tunQueueLength)
	if err := netlink.LinkSetUp(link); err != nil {
		return fmt.Errorf("bring %s up: %w", name, err)
	}
	for _, prefix := range routes {
		if err := EnableForwarding(prefix.Addr()); err != nil {
			return fmt.Errorf("turn forwarding on: %w", err)
		}
		if err := netlink.RouteReplace(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: IPNet(prefix.Masked())}); err != nil {
			return fmt.Errorf("route %s into %s: %w", prefix, name, err)
		}
	}
	return nil
}

// ReadPackets has each packet of a device handed on, until it closes. The packet is valid only during the call.
func ReadPackets(device *tun.Device, take func(packet []byte)) error {
	return device.Receive(func(batch [][]byte) {
		for _, buf := range batch {
			take(buf[tun.Headroom:])
		}
	})
}
