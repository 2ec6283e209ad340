package floating

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// neighbours tells the link where the addresses are, by gratuitous ARP (RFC 5227 2.3) and
// unsolicited neighbour advertisements (RFC 4861 7.2.6), and hears other hosts do so.
type neighbours struct {
	index     int
	mac       net.HardwareAddr
	addresses []netip.Addr
	arp       *os.File
	icmp      *ipv6.PacketConn
}

const (
	macLen = 6
	// The offsets of the address and the MAC that an ARP packet or an advertisement vouches for.
	arpMAC, arpAddress, arpLen                         = 8, 14, 28
	advertisedAddress, advertisedMAC, advertisementLen = 8, 26, 32
)

var arpProtocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ARP))

func openNeighbours(link netlink.Link, prefixes []netip.Prefix) (*neighbours, error) {
	n := &neighbours{index: link.Attrs().Index, mac: link.Attrs().HardwareAddr}
	if len(n.mac) != macLen {
		return nil, fmt.Errorf("%s is not an Ethernet interface", link.Attrs().Name)
	}
	for _, prefix := range prefixes {
		n.addresses = append(n.addresses, prefix.Addr())
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket for ARP: %w", err)
	}
	n.arp = os.NewFile(uintptr(fd), "arp")
	err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: arpProtocol, Ifindex: n.index})
	if err == nil && slices.ContainsFunc(n.addresses, netip.Addr.Is6) {
		err = n.openICMP()
	}
	if err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

func (n *neighbours) openICMP() error {
	conn, err := net.ListenPacket("ip6:ipv6-icmp", "::")
	if err != nil {
		return err
	}
	n.icmp = ipv6.NewPacketConn(conn)
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	filter.Accept(ipv6.ICMPTypeNeighborAdvertisement)
	return errors.Join(n.icmp.SetICMPFilter(&filter), n.icmp.SetMulticastLoopback(false), n.icmp.SetControlMessage(ipv6.FlagInterface, true))
}

// announce reports no failure, because it is repeated twice a second.
func (n *neighbours) announce() {
	for _, addr := range n.addresses {
		if addr.Is6() {
			const routerAndOverride, targetMACOption = 0xa0, 2
			header := []byte{byte(ipv6.ICMPTypeNeighborAdvertisement), 0, 0, 0, routerAndOverride, 0, 0, 0}
			message := slices.Concat(header, addr.AsSlice(), []byte{targetMACOption, 1}, n.mac)
			_, _ = n.icmp.WriteTo(message, &ipv6.ControlMessage{HopLimit: 255, IfIndex: n.index, Src: addr.AsSlice()}, &net.IPAddr{IP: net.IPv6linklocalallnodes})
			continue
		}
		request := slices.Concat([]byte{0, unix.ARPHRD_ETHER, 8, 0, macLen, 4, 0, 1}, n.mac, addr.AsSlice(), make([]byte, macLen), addr.AsSlice())
		everyone := &unix.SockaddrLinklayer{Protocol: arpProtocol, Ifindex: n.index, Halen: macLen, Addr: [8]byte{255, 255, 255, 255, 255, 255}}
		if raw, err := n.arp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), request, 0, everyone) })
		}
	}
}

// listen calls rival whenever another MAC claims one of the addresses, until close.
func (n *neighbours) listen(work *sync.WaitGroup, rival func()) {
	check := func(address, mac []byte) {
		if addr, _ := netip.AddrFromSlice(address); slices.Contains(n.addresses, addr) && !bytes.Equal(mac[:macLen], n.mac) {
			rival()
		}
	}
	work.Go(func() {
		for packet := make([]byte, arpLen); ; {
			// The socket also reports that its link went down, once.
			length, err := n.arp.Read(packet)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			if length == arpLen {
				check(packet[arpAddress:][:net.IPv4len], packet[arpMAC:])
			}
		}
	})
	if n.icmp == nil {
		return
	}
	work.Go(func() {
		for packet := make([]byte, advertisementLen); ; {
			length, control, _, err := n.icmp.ReadFrom(packet)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if length == advertisementLen && control != nil && control.IfIndex == n.index {
				check(packet[advertisedAddress:][:net.IPv6len], packet[advertisedMAC:])
			}
		}
	})
}

func (n *neighbours) close() error {
	if n.icmp == nil {
		return n.arp.Close()
	}
	return errors.Join(n.arp.Close(), n.icmp.Close())
}
