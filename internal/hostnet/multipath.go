package hostnet

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/nft"
	"github.com/frmcs/frmcs/schemas"
)

func markOf(dscp schemas.DSCP) uint32 { return 0x46520000 | uint32(dscp) }

// MarkSocket asks the rules of MarkQoS for a DSCP. It is for MPTCP over IPv6, which has no socket option for one.
func MarkSocket(raw syscall.RawConn, dscp schemas.DSCP) error {
	return ippath.SetOption(raw, unix.SOL_SOCKET, unix.SO_MARK, int(markOf(dscp)))
}

// MarkQoS has the firewall set the DSCP of IPv6 packets from marked sockets. Recent kernels refuse that in a user namespace.
func MarkQoS() error {
	conn, err := nftables.New()
	if err != nil {
		return err
	}
	table := nft.NewTable(conn, "frmcs-qos")
	for _, qi := range []schemas.FiveQI{4, 5, 8, 65} {
		table.Output(nft.Marked(markOf(qi.DSCP())), nft.SetIPv6DSCP(uint8(qi.DSCP())))
	}
	if err := table.Commit(); err != nil {
		return fmt.Errorf("MPTCP over IPv6 will have no DSCP: %w", err)
	}
	return nil
}

// The kernel's MPTCP path manager, as linux/mptcp_pm.h has it.
const (
	addEndpoint, deleteEndpoint, setLimits = 1, 2, 5
	attrEndpoint, attrSubflows             = 1, 3

	endpointFamily, endpointID, endpointIPv4, endpointIPv6, endpointFlags = 1, 2, 3, 4, 6
	opensSubflows                                                         = 2

	// The kernel has room for 8 endpoints. Ours have the ids from firstEndpointID up.
	maxEndpoints, firstEndpointID = 8, 200
)

// MPTCP is the path manager of this network namespace.
type MPTCP struct {
	family    uint16
	endpoints [maxEndpoints]netip.Addr
}

// OpenMPTCP allows subflows, and removes the endpoints of an earlier process.
func OpenMPTCP() (*MPTCP, error) {
	enabled, _ := os.ReadFile("/proc/sys/net/mptcp/enabled")
	family, err := netlink.GenlFamilyGet("mptcp_pm")
	if err != nil || strings.TrimSpace(string(enabled)) != "1" {
		return nil, errors.New("the kernel has no MPTCP, or net.mptcp.enabled is off")
	}
	m := &MPTCP{family: family.ID}
	if err := m.command(setLimits, nl.NewRtAttr(attrSubflows, nl.Uint32Attr(maxEndpoints))); err != nil {
		return nil, fmt.Errorf("allow MPTCP subflows: %w", err)
	}
	for slot := range m.endpoints {
		m.remove(slot)
	}
	return m, nil
}

func (m *MPTCP) command(command uint8, attribute *nl.RtAttr) error {
	request := nl.NewNetlinkRequest(int(m.family), unix.NLM_F_ACK)
	// The library's own header type leaves the reserved bytes undefined.
	request.AddRawData(append([]byte{command, 1, 0, 0}, attribute.Serialize()...))
	_, err := request.Execute(unix.NETLINK_GENERIC, 0)
	return err
}

func endpoint(slot int) *nl.RtAttr {
	attribute := nl.NewRtAttr(attrEndpoint|unix.NLA_F_NESTED, nil)
	attribute.AddRtAttr(endpointID, nl.Uint8Attr(uint8(firstEndpointID+slot)))
	return attribute
}

func (m *MPTCP) remove(slot int) {
	// The endpoint may not exist.
	_ = m.command(deleteEndpoint, endpoint(slot))
	m.endpoints[slot] = netip.Addr{}
}

// SetEndpoints has every MPTCP connection open a subflow from each of the first 8 addresses.
func (m *MPTCP) SetEndpoints(addresses []netip.Addr) error {
	for slot, addr := range m.endpoints {
		if addr.IsValid() && !slices.Contains(addresses, addr) {
			m.remove(slot)
		}
	}
	for _, addr := range addresses {
		slot := slices.Index(m.endpoints[:], netip.Addr{})
		if slot < 0 || slices.Contains(m.endpoints[:], addr) {
			continue
		}
		attribute, family, kind := endpoint(slot), uint16(unix.AF_INET6), endpointIPv6
		if addr.Is4() {
			family, kind = unix.AF_INET, endpointIPv4
		}
		attribute.AddRtAttr(endpointFamily, nl.Uint16Attr(family))
		attribute.AddRtAttr(kind, addr.AsSlice())
		attribute.AddRtAttr(endpointFlags, nl.Uint32Attr(opensSubflows))
		if err := m.command(addEndpoint, attribute); err != nil {
			return fmt.Errorf("add the MPTCP endpoint %s: %w", addr, err)
		}
		m.endpoints[slot] = addr
	}
	return nil
}
