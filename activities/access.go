package activities

import (
	"context"
	"net/netip"
	"slices"

	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// SetAccess opens or closes a tight-coupled application's IP path. Abroad it also reaches the home
// domain, where its identity server is (FIS 3.4.3.1.1).
func (g *Gateway) SetAccess(_ context.Context, access state.Access) error {
	var grants []hostnet.Grant
	if link := access.Link; link != nil {
		app, _ := g.d.Profile().Application(access.App)
		grants = g.grant(grants, app.Addresses, link.PLMN, link.Local)
		grants = g.grant(grants, app.Addresses, g.d.Profile().HomeDomain, link.ToHome())
	}
	if err := g.d.Host.SetAccess(access.App, grants); err != nil {
		g.log.Error("the IP path of a tight-coupled application was not set", "application", access.App, "error", err)
		return state.Impossible.Refuse(err.Error())
	}
	return nil
}

func (g *Gateway) grant(grants []hostnet.Grant, addresses []netip.Addr, plmn fffis.PLMN, path ippath.Path) []hostnet.Grant {
	domain, _ := g.d.Profile().Domain(plmn)
	for _, network := range domain.Networks {
		for _, addr := range addresses {
			outside, err := path.Source(addr)
			granted := slices.ContainsFunc(grants, func(g hostnet.Grant) bool { return g.Application == addr && g.Network == network })
			if err == nil && !granted && network.Addr().Is4() == addr.Is4() {
				grants = append(grants, hostnet.Grant{Application: addr, Network: network, Interface: path.Interface, Outside: outside, Table: path.Table})
			}
		}
	}
	return grants
}
