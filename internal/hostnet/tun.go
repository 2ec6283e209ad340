package hostnet

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.zx2c4.com/wireguard/tun"
)

// tunQueueLength lets packets outlast a moment in which the process gets no processor.
const tunQueueLength = 2000

// OpenTUN makes a TUN device that is up, with routes into it.
func OpenTUN(name string, mtu int, routes []netip.Prefix) (tun.Device, error) {
	device, err := tun.CreateTUN(name, mtu)
	if err != nil {
		return nil, fmt.Errorf("make the TUN device %s: %w (a gateway needs /dev/net/tun)", name, err)
	}
	go func() {
		// The device blocks if nobody takes its link events.
		for open := true; open; {
			_, open = <-device.Events()
		}
	}()
	if err := routeInto(name, routes); err != nil {
		return nil, errors.Join(err, device.Close())
	}
	return device, nil
}

func routeInto(name string, routes []netip.Prefix) error {
	link, err := linkNamed(name)
	if err != nil {
		return err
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

// ReadPackets hands each packet of a device on, until it closes. The packet is valid only during the call.
func ReadPackets(device tun.Device, mtu int, take func(packet []byte)) {
	bufs, sizes := make([][]byte, device.BatchSize()), make([]int, device.BatchSize())
	for i := range bufs {
		bufs[i] = make([]byte, mtu)
	}
	for {
		n, err := device.Read(bufs, sizes, 0)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		for i := range n {
			take(bufs[i][:sizes[i]])
		}
	}
}
