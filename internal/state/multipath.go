package state

import (
	"net/netip"
	"slices"

	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Multipath is a train's dataflows at one domain's Multipath Gateway. It is replaced, never changed.
type Multipath struct {
	mpclient.Association
	// Reported are the addresses that the gateway has been told of.
	Reported []netip.Addr `json:"reported,omitempty"`
}

// Association finds the dataflows in a domain.
func (t Transport) Association(domain fffis.PLMN) (Multipath, bool) {
	if i := slices.IndexFunc(t.Multipath, func(m Multipath) bool { return m.Domain == domain }); i >= 0 {
		return t.Multipath[i], true
	}
	return Multipath{}, false
}

// Dissociate drops the dataflows in a domain.
func (t *Transport) Dissociate(domain fffis.PLMN) {
	t.Multipath = slices.DeleteFunc(slices.Clone(t.Multipath), func(m Multipath) bool { return m.Domain == domain })
}

// Associate sets the dataflows in a domain.
func (t *Transport) Associate(m Multipath) {
	t.Dissociate(m.Domain)
	t.Multipath = append(t.Multipath, m)
}

// Datapaths lists the ways to a domain in the order of preference: radios that enter it, the serving one first;
// with detours, radios in other domains; then the other bearers.
func (t Transport) Datapaths(domain, home fffis.PLMN, detours bool) []mpclient.Datapath {
	var direct, indirect []mpclient.Datapath
	for offset := range t.Radios {
		radio := t.Radios[(t.ServingRadio+offset)%len(t.Radios)]
		path, enters := radio.Link.Local, radio.Link.PLMN == domain
		if domain == home && radio.Link.HomeRouted.Up() {
			path, enters = radio.Link.HomeRouted, true
		}
		switch datapath := (mpclient.Datapath{Module: radio.Name, Path: path.ForMultipath()}); {
		case radio.State != machines.RadioConnected:
		case enters:
			direct = append(direct, datapath)
		case detours:
			indirect = append(indirect, datapath)
		}
	}
	for _, bearer := range t.Bearers {
		if bearer.Local.Up() {
			indirect = append(indirect, mpclient.Datapath{Module: bearer.Radio, Path: bearer.Local})
		}
	}
	return append(direct, indirect...)
}

// HasDatapath reports whether any radio or other bearer is up.
func (t Transport) HasDatapath() bool { return len(t.Datapaths("", "", true)) > 0 }

// Plan is an association with the paths that it has now.
func (t Transport) Plan(association mpclient.Association, home fffis.PLMN) mpclient.Plan {
	return mpclient.Plan{Association: association, Paths: t.Datapaths(association.Domain, home, true)}
}

// AddressesOf lists the addresses of a plan's paths, sorted.
func AddressesOf(plan mpclient.Plan) (addresses []netip.Addr) {
	for _, datapath := range plan.Paths {
		addresses = append(addresses, datapath.Path.Addresses...)
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses
}

// MultipathSubject is what a multipath procedure is about.
type MultipathSubject struct {
	Domain fffis.PLMN `json:"domain"`
	// Gateway is what discovery found, and Problem why there is a fallback.
	Gateway []netip.Addr `json:"gateway,omitempty"`
	Problem string       `json:"problem,omitempty"`
}

// Discovery is what DNS said of a Multipath Gateway.
type Discovery struct {
	Addresses []netip.Addr `json:"addresses,omitempty"`
	// Silence says why there was no answer at all.
	Silence string `json:"silence,omitempty"`
}

// DataflowRelease names a dataflow or, without an id, all of a plan's.
type DataflowRelease struct {
	Plan mpclient.Plan    `json:"plan"`
	ID   fsmpm.DataflowID `json:"dataflowId,omitempty"`
}

// Fallback says why a domain is used without multipath.
type Fallback struct {
	Domain fffis.PLMN `json:"domain"`
	Reason string     `json:"reason"`
}
