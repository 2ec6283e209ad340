package faults

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/tests/rig"
)

// leftovers says what a gateway with no session still has of one, or of a path or a connection that is gone.
func (r *run) leftovers(t *testing.T, node string) error {
	status := r.Status(t, node)
	var found []error
	// The gateway and each application have a workflow that lasts.
	if running, lasting := r.Workflows(t, node, "ExecutionStatus='Running'"), 1+len(status.Applications); len(running) != lasting {
		found = append(found, fmt.Errorf("%s should run %d workflows, and runs %v", node, lasting, running))
	}
	stacks := r.Goroutines(t, node)
	for function, most := range map[string]uint64{
		"tunnel.(*Plane).readSocket": 0, "workflows.runSession": 0, "frmcs/activities.": 0, "sipnet.(*Conn).serve": 0, "sipnet.(*Conn).transact": 0,
		"node.(*node).persist": 0, "api.(*Server).pump": uint64(len(r.playersAt(node))),
		"mcclient.(*Client).maintain": status.Counters["mcUsers"], "mcclient.(*Client).keepAuthorised": status.Counters["mcUsers"],
	} {
		if count := goroutinesIn(stacks, function); count > most {
			found = append(found, fmt.Errorf("%s has %d goroutines in %s", node, count, function))
		}
	}
	tunnelPorts, sipConnections := countSockets(r.Exec(t, node, "sh", "-c", "cd /proc/net; sed 's/^/udp /' udp udp6; sed 's/^/tcp /' tcp tcp6"))
	if tunnelPorts > 0 || sipConnections != status.Counters["mcUsers"] {
		found = append(found, fmt.Errorf("%s has %d tunnel sockets, and %d SIP connections for %d users", node, tunnelPorts, sipConnections, status.Counters["mcUsers"]))
	}
	if node == rig.Train {
		found = append(found, strayKernelState(r.Exec(t, node, rig.Probe(t), "kernel"), status))
	}
	return errors.Join(found...)
}

func (r *run) playersAt(node string) []*player {
	return slices.DeleteFunc(slices.Clone(r.players), func(p *player) bool { return p.app.Place.Gateway != node })
}

func goroutinesIn(stacks []string, function string) (total uint64) {
	for _, stack := range stacks {
		var count uint64
		if _, err := fmt.Sscan(stack, &count); err == nil && strings.Contains(stack, function) {
			total += count
		}
	}
	return total
}

// countSockets reads the kernel's tables, with the protocol before each line.
func countSockets(table string) (tunnelPorts, sipConnections uint64) {
	const firstPort, lastPort, sipOverTLS, established = 20000, 29999, 5061, "01"
	port := func(address string) uint64 {
		number, _ := strconv.ParseUint(address[strings.IndexByte(address, ':')+1:], 16, 16)
		return number
	}
	for line := range strings.Lines(table) {
		switch field := strings.Fields(line); {
		case field[0] == "udp" && port(field[2]) >= firstPort && port(field[2]) <= lastPort:
			tunnelPorts++
		case field[0] == "tcp" && port(field[3]) == sipOverTLS && field[4] == established:
			sipConnections++
		}
	}
	return tunnelPorts, sipConnections
}

// strayKernelState wants each address and rule to be a radio's or a dataflow's, and each routing table to have a rule.
func strayKernelState(listing string, status operator.Status) (found error) {
	const mainTable, multipathTable = "254", "7649"
	var owned []netip.Prefix
	own := func(addresses ...netip.Addr) {
		for _, addr := range addresses {
			owned = append(owned, netip.PrefixFrom(addr, addr.BitLen()))
		}
	}
	own(netip.MustParseAddr("192.168.10.1"), netip.MustParseAddr("fd00:10::1"))
	// With multipath a path has a second IPv6 address in its prefix, which the status does not show.
	datapaths := map[netip.Prefix]bool{}
	for _, radio := range status.Radios {
		for _, addr := range slices.Concat(radio.Addresses, radio.HomeRoutedAddresses) {
			own(addr)
			datapaths[netip.PrefixFrom(addr, 64).Masked()] = addr.Is6()
		}
	}
	for _, flow := range status.Dataflows {
		own(flow.Addresses...)
	}
	for line := range strings.Lines(listing) {
		field := strings.Fields(line)
		addr, _ := netip.ParseAddr(field[1])
		isOwned := slices.ContainsFunc(owned, func(p netip.Prefix) bool { return p.Contains(addr) })
		if prefix := netip.PrefixFrom(addr, 64).Masked(); !isOwned && field[0] == "address" && datapaths[prefix] {
			own(addr)
			isOwned, datapaths[prefix] = true, false
		}
		if field[0] == "route" {
			isOwned = field[2] == mainTable && !strings.Contains(field[1], "/32") && !strings.Contains(field[1], "/128") || field[2] == multipathTable ||
				regexp.MustCompile(`(?m)^rule \S+ `+field[2]+`$`).MatchString(listing)
		}
		if !isOwned {
			found = errors.Join(found, fmt.Errorf("the train's kernel has a stray %s", strings.TrimSpace(line)))
		}
	}
	return found
}
