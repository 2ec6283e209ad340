package bench

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/hostnet"
)

// onSpareThread runs work on a thread that ends with it, so that work may leave the thread in another namespace.
func onSpareThread(work func()) {
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			work()
			return
		}
		// The main thread cannot end, and stands for the process in /proc. Holding it forces the work onto another.
		defer runtime.UnlockOSThread()
		moved := make(chan struct{})
		onSpareThread(func() {
			close(moved)
			work()
		})
		<-moved
	}()
}

// namespace is one host of the lab. It lasts while its file is open or a process is in it.
type namespace struct{ file *os.File }

func newNamespace() (*namespace, error) {
	n, result := &namespace{}, make(chan error)
	onSpareThread(func() {
		err := unix.Unshare(unix.CLONE_NEWNET)
		if err == nil {
			n.file, err = os.Open("/proc/thread-self/ns/net")
		}
		if err == nil {
			// Duplicate address detection would hold every link up for a second.
			err = errors.Join(hostnet.SetSysctl("net/ipv6/conf/default/accept_dad", "0"), configure("lo"))
		}
		result <- err
	})
	return n, <-result
}

// spawn runs work inside the namespace. Only the calling goroutine is inside, not those that it starts.
func (n *namespace) spawn(work func(entered error)) {
	onSpareThread(func() { work(unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET)) })
}

func (n *namespace) do(work func() error) error {
	result := make(chan error)
	n.spawn(func(err error) {
		if err == nil {
			err = work()
		}
		result <- err
	})
	return <-result
}

// configure gives an interface of the current namespace its addresses, and brings it up.
func configure(name string, prefixes ...netip.Prefix) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	for _, prefix := range prefixes {
		if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: hostnet.IPNet(prefix), Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("add %s to %s: %w", prefix, name, err)
		}
	}
	return netlink.LinkSetUp(link)
}

func (n *namespace) addBridge(name string, own addresses) error {
	return n.do(func() error {
		// A bridge otherwise takes the lowest address of its ports, which changes as they are added.
		mac := append([]byte{0x02, 0}, own.V4.AsSlice()...)
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name, HardwareAddr: mac, TxQLen: -1}, MulticastSnooping: new(false)}
		if err := netlink.LinkAdd(bridge); err != nil {
			return fmt.Errorf("add the bridge %s: %w", name, err)
		}
		return configure(name, own.Prefixes()...)
	})
}

// wire joins two namespaces, and brings this end up. With a bridge, this end becomes its port.
func (n *namespace) wire(name, bridge string, other *namespace, otherName string) error {
	return n.do(func() error {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.PeerNamespace = name, otherName, netlink.NsFd(other.file.Fd())
		if bridge != "" {
			master, err := netlink.LinkByName(bridge)
			if err != nil {
				return err
			}
			veth.MasterIndex = master.Attrs().Index
		}
		if err := netlink.LinkAdd(veth); err != nil {
			return fmt.Errorf("add the link %s: %w", name, err)
		}
		return configure(name)
	})
}

// attach puts a host on one of this namespace's bridges, with its default routes through router.
func (n *namespace) attach(bridge, port string, host *namespace, own, router addresses) error {
	if err := n.wire(port, bridge, host, uplink); err != nil {
		return err
	}
	return host.do(func() error { return join(uplink, own, router) })
}

// join sets an interface of the current namespace up, with the default routes.
func join(name string, own, router addresses) error {
	if err := configure(name, own.Prefixes()...); err != nil {
		return err
	}
	return route([]netip.Prefix{hostnet.Everywhere(router.V4), hostnet.Everywhere(router.V6)}, router)
}

// route takes an IPv4 and an IPv6 prefix.
func route(prefixes []netip.Prefix, router addresses) error {
	for i, gateway := range router.All() {
		if err := netlink.RouteAdd(&netlink.Route{Dst: hostnet.IPNet(prefixes[i]), Gw: gateway.AsSlice()}); err != nil {
			return fmt.Errorf("route %s via %s: %w", prefixes[i], gateway, err)
		}
	}
	return nil
}
