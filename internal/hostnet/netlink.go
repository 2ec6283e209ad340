// Package hostnet sets up a gateway's host through netlink: the TUN device, the routes of each radio
// path, and the firewall between the application network and everything else.
package hostnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// IPNet converts a prefix for netlink, keeping its host bits.
func IPNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

// HostPrefix is the prefix of one address.
func HostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// Everywhere is the default route's prefix in like's IP version.
func Everywhere(like netip.Addr) netip.Prefix { return netip.PrefixFrom(like, 0).Masked() }

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// dump repeats a listing that a concurrent change has interrupted.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	for range 10 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func linkNamed(name string) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("the interface %s: %w", name, err)
	}
	return link, nil
}

// usableAddresses lists a link's global addresses that can be bound.
func usableAddresses(link netlink.Link) ([]netip.Addr, error) {
	all, err := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(link, netlink.FAMILY_ALL) })
	var usable []netip.Addr
	for _, a := range all {
		if addr := addrOf(a.IP); !addr.IsLinkLocalUnicast() && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED|unix.IFA_F_DEPRECATED) == 0 {
			usable = append(usable, addr)
		}
	}
	return usable, err
}

func rulesAt(priority int) ([]netlink.Rule, error) {
	var rules []netlink.Rule
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		found, err := dump(func() ([]netlink.Rule, error) {
			return netlink.RuleListFiltered(family, &netlink.Rule{Priority: priority}, netlink.RT_FILTER_PRIORITY)
		})
		if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
			return nil, fmt.Errorf("list the routing rules: %w", err)
		}
		rules = append(rules, found...)
	}
	return rules, nil
}

func addRule(priority, table int, from netip.Addr, to netip.Prefix) error {
	rule := netlink.NewRule()
	rule.Priority, rule.Table, rule.Src = priority, table, IPNet(HostPrefix(from))
	if to.Bits() > 0 {
		rule.Dst = IPNet(to.Masked())
	}
	if err := netlink.RuleAdd(rule); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add a routing rule for %s: %w", from, err)
	}
	return nil
}

// SetSysctl sets a kernel parameter below /proc/sys, unless it has that value: in a container the file may be read-only.
func SetSysctl(name, value string) error {
	path := "/proc/sys/" + name
	if current, err := os.ReadFile(path); err == nil && strings.TrimSpace(string(current)) == value {
		return nil
	}
	return os.WriteFile(path, []byte(value), 0o644)
}

// EnableForwarding makes the host a router for like's IP version.
func EnableForwarding(like netip.Addr) error {
	if like.Is4() {
		return SetSysctl("net/ipv4/ip_forward", "1")
	}
	return SetSysctl("net/ipv6/conf/all/forwarding", "1")
}

// Incarnation changes when the kernel's network state is lost: at a reboot, or in a new namespace.
func Incarnation() (string, error) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return "", err
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer func() { _ = unix.Close(fd) }()
	// Kernels before 5.14 have no cookie; the boot alone then decides.
	cookie, _ := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return fmt.Sprintf("%s/%d", strings.TrimSpace(string(boot)), cookie), nil
}
