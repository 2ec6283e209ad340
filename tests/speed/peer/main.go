// Command peer is one end of a baseline for the user plane, on a host of a lab whose gateways are stopped.
// It prints a line once it is ready.
//
//	peer kernel    LOCAL REMOTE ROUTE   has the kernel forward to the prefix ROUTE, and exits
//	peer wireguard LOCAL REMOTE ROUTE   carries ROUTE with wireguard-go
//	peer quic      LOCAL REMOTE ROUTE   carries ROUTE with one quic-go datagram for each packet
//	peer datagrams LOCAL REMOTE         measures quic-go datagrams that carry nothing
//
// LOCAL and REMOTE are the two hosts' addresses. Of two QUIC peers, the one with the lower address listens.
package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.zx2c4.com/wireguard/tun"

	"github.com/frmcs/frmcs/internal/hostnet"
)

// ends are the addresses of this host and of the other.
type ends struct{ local, remote netip.Addr }

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) < 3 {
		return errors.New("usage: peer kernel|wireguard|quic|datagrams LOCAL REMOTE [ROUTE]")
	}
	local, localErr := netip.ParseAddr(args[1])
	remote, remoteErr := netip.ParseAddr(args[2])
	if err := errors.Join(localErr, remoteErr); err != nil {
		return err
	}
	e := ends{local, remote}
	if args[0] == "datagrams" {
		return e.measureDatagrams()
	}
	carry, known := map[string]func(netip.Prefix) error{"kernel": e.forward, "wireguard": e.carryInWireGuard, "quic": e.carryInQUIC}[args[0]]
	if !known {
		return fmt.Errorf("there is no baseline %q", args[0])
	}
	route, err := netip.ParsePrefix(args[len(args)-1])
	if err != nil {
		return err
	}
	// A gateway leaves its firewall closed.
	firewall := &nftables.Conn{}
	firewall.AddTable(gatewayTable)
	firewall.DelTable(gatewayTable)
	if err := firewall.Flush(); err != nil {
		return err
	}
	return carry(route)
}

var gatewayTable = &nftables.Table{Name: "frmcs", Family: nftables.TableFamilyINet}

func ready() { fmt.Println(0) }

func (e ends) forward(route netip.Prefix) error {
	err := netlink.RouteReplace(&netlink.Route{Dst: hostnet.IPNet(route), Gw: e.remote.AsSlice()})
	if err == nil {
		ready()
	}
	return err
}

func openDevice(name string, mtu int, route netip.Prefix) (tun.Device, error) {
	device, err := tun.CreateTUN(name, mtu)
	if err != nil {
		return nil, err
	}
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	return device, errors.Join(netlink.LinkSetUp(link), netlink.RouteReplace(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: hostnet.IPNet(route)}))
}
