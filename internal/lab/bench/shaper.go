package bench

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"

	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/lab/sim"
	"github.com/frmcs/frmcs/internal/packet"
)

const (
	firstShaperTable = 100
	// Packets that have been through a shaper, and the network's own, meet the first rule and are routed as usual.
	passPriority, divertPriority = 10, 20
	mainTable                    = 254
	shaperMTU                    = 1500
)

// shaper takes a link's packets through a TUN device and back, because a kernel may lack netem. A link that was never shaped has none.
type shaper struct {
	network  *namespace
	table    int
	prefixes []netip.Prefix

	mu       sync.Mutex
	up, down *sim.Lane
}

func (s *shaper) set(life context.Context, shape control.Shape) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.up == nil {
		if err := s.network.do(func() error { return s.insert(life) }); err != nil {
			return fmt.Errorf("shape the link: %w", err)
		}
	}
	s.up.Set(shape)
	s.down.Set(shape)
	return nil
}

func (s *shaper) insert(life context.Context) error {
	name := fmt.Sprintf("shaper%d", s.table)
	device, err := hostnet.OpenTUN(name, shaperMTU, nil)
	if err != nil {
		return err
	}
	context.AfterFunc(life, func() { _ = device.Close() })
	deliver := func(data []byte) { device.Write([][]byte{data}) }
	up, down := sim.NewLane(life, deliver), sim.NewLane(life, deliver)
	s.up, s.down = up, down
	err = hostnet.ReadPackets(device, func(data []byte) {
		switch h, ok := packet.Parse(data); {
		case !ok || h.Dst.IsMulticast():
		case slices.ContainsFunc(s.prefixes, func(p netip.Prefix) bool { return p.Contains(h.Src) }):
			up.Send(data, h.DSCP())
		default:
			down.Send(data, h.DSCP())
		}
	})
	return errors.Join(err, s.divert(name))
}

func (s *shaper) divert(name string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	var faults []error
	add := func(priority, table int, edit func(*netlink.Rule)) {
		rule := netlink.NewRule()
		rule.Priority, rule.Table = priority, table
		edit(rule)
		faults = append(faults, netlink.RuleAdd(rule))
	}
	for family, like := range map[int]netip.Addr{netlink.FAMILY_V4: netip.IPv4Unspecified(), netlink.FAMILY_V6: netip.IPv6Unspecified()} {
		faults = append(faults, netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Table: s.table, Dst: hostnet.IPNet(hostnet.Everywhere(like))}))
		for _, from := range []string{name, "lo"} {
			add(passPriority-s.table+firstShaperTable, mainTable, func(r *netlink.Rule) { r.Family, r.IifName = family, from })
		}
	}
	for _, prefix := range s.prefixes {
		add(divertPriority, s.table, func(r *netlink.Rule) { r.Src = hostnet.IPNet(prefix) })
		add(divertPriority, s.table, func(r *netlink.Rule) { r.Dst = hostnet.IPNet(prefix) })
	}
	return errors.Join(faults...)
}
