package hostnet

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"

	"github.com/frmcs/frmcs/internal/nft"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// accessPriority is that of the rules that send tight-coupled applications onto a path.
const accessPriority = 7651

// Grant lets one address of a tight-coupled application reach one network, behind a path's address.
// At the trackside this is the Trackside Service NAT (TS 103 765-4 5.4.2).
type Grant struct {
	Application netip.Addr
	Network     netip.Prefix
	Interface   string
	Outside     netip.Addr
	Table       int
}

// SetAccess replaces an application's grants.
func (h *Host) SetAccess(app fffis.StaticID, grants []Grant) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	old := h.grants[app]
	if slices.Equal(old, grants) {
		return nil
	}
	h.grants[app] = grants
	if err := h.applyLocked(); err != nil {
		h.grants[app] = old
		return err
	}
	for _, grant := range old {
		if !slices.Contains(grants, grant) {
			forgetConnections(grant)
		}
	}
	return nil
}

// forgetConnections keeps a flow that goes on from being translated to an address that is gone.
func forgetConnections(grant Grant) {
	family := netlink.InetFamily(netlink.FAMILY_V6)
	if grant.Application.Is4() {
		family = netlink.FAMILY_V4
	}
	filter := &netlink.ConntrackFilter{}
	_ = filter.AddIP(netlink.ConntrackOrigSrcIP, grant.Application.AsSlice())
	_ = filter.AddIP(netlink.ConntrackReplyDstIP, grant.Outside.AsSlice())
	// Without conntrack's netlink interface the entries time out instead.
	_, _ = netlink.ConntrackDeleteFilters(netlink.ConntrackTable, family, filter)
}

func (h *Host) applyLocked() error {
	var grants []Grant
	for _, each := range h.grants {
		grants = append(grants, each...)
	}
	if err := h.setFirewall(grants); err != nil {
		return fmt.Errorf("set the firewall: %w", err)
	}
	rules, err := rulesAt(accessPriority)
	if err != nil {
		return err
	}
	for _, rule := range rules {
		if slices.ContainsFunc(grants, func(g Grant) bool { return g.routedBy(rule) }) {
			continue
		}
		if err := netlink.RuleDel(&rule); err != nil {
			return fmt.Errorf("remove the routing rule for %s: %w", rule.Src, err)
		}
	}
	for _, grant := range grants {
		if grant.Table == 0 {
			continue
		}
		if err := addRule(accessPriority, grant.Table, grant.Application, grant.Network); err != nil {
			return err
		}
	}
	return nil
}

func (g Grant) routedBy(rule netlink.Rule) bool {
	sameNetwork := rule.Dst == nil && g.Network.Bits() == 0 || rule.Dst != nil && rule.Dst.String() == g.Network.Masked().String()
	return rule.Table == g.Table && rule.Src != nil && addrOf(rule.Src.IP) == g.Application && sameNetwork
}

// setFirewall lets applications reach the tunnels and their grants, and nothing else through this host.
func (h *Host) setFirewall(grants []Grant) error {
	conn, err := nftables.New()
	if err != nil {
		return err
	}
	table := nft.NewTable(conn, "frmcs")
	fromApplications, toApplications := nft.In(h.applications), nft.Out(h.applications)
	table.Forward(fromApplications, nft.Out(h.device), nft.Accept)
	table.Forward(nft.In(h.device), toApplications, nft.Accept)
	for _, g := range grants {
		application := HostPrefix(g.Application)
		table.Forward(fromApplications, nft.Out(g.Interface), nft.From(application), nft.To(g.Network), nft.Accept)
		table.Forward(nft.In(g.Interface), toApplications, nft.To(application), nft.Reply, nft.Accept)
		table.Translate(nft.Out(g.Interface), nft.From(application), nft.To(g.Network), nft.SourceNAT(g.Outside))
	}
	table.Forward(fromApplications, toApplications, nft.Accept)
	for _, closed := range []nft.Part{fromApplications, toApplications, nft.In(h.device), nft.Out(h.device)} {
		table.Forward(closed, nft.Drop)
	}
	if h.management != nil {
		table.Input(nft.In(h.device), nft.TCP, h.management, nft.Accept)
	}
	table.Input(nft.In(h.device), nft.Drop)
	return table.Commit()
}

// managementTraffic is the only TCP that reaches the host itself from a session: that of a profile on its way to a train.
func managementTraffic(profile *schemas.Gateway) nft.Part {
	switch {
	case !profile.Manages(schemas.ManagementID):
		return nil
	case profile.Kind == schemas.KindTrackside:
		return nft.ToPort(profile.Management.Port)
	}
	return nft.Acknowledging
}
