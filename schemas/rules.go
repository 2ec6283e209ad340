package schemas

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// This file holds the rules that span several fields, which CUE would report in its own terms.

func (d *document) checkApplication(at place, app *Application) {
	if app.CouplingMode == fffis.Loose && app.MCUser == nil && at.doc.sound(at.prefix+"couplingMode") {
		d.reportAt(at, "mcUser", "add the username, password and sip of its MC user, or make it tight-coupled", "is required for a loose-coupled application")
	}
	if app.CouplingMode == fffis.Tight && len(app.Addresses) == 0 {
		d.reportAt(at, "addresses", "list the application's IP addresses", "is required for a tight-coupled application: its IP path is opened for these")
	}
	if app.DualMCID && app.SecondaryMCUser == nil {
		d.reportAt(at, "secondaryMcUser", "add a second identity in the form of mcUser, or set dualMcId to false", "is required with dualMcId")
	}
	if app.Type == TypeII && len(app.ApplicableDomains) == 0 {
		d.reportAt(at, "applicableDomains", "list the PLMN ids where it works, or choose another type", "must name at least one domain for a Type II application")
	}
}

// unique reports a value that an earlier entry of the same list already has.
type unique[T comparable] map[T]bool

func (seen unique[T]) check(d *document, at place, field string, value T) {
	if seen[value] {
		d.reportAt(at, field, "change one of the two, or remove it", "%v appears twice", value)
	}
	seen[value] = true
}

func (d *document) checkGateway(g *Gateway) {
	top, places := place{doc: d}, d.places
	knownDomain := func(at place, field string, plmn fffis.PLMN) {
		if _, ok := g.Domain(plmn); !ok && !slices.ContainsFunc(g.Domains, func(other DomainAccess) bool { return other.PLMN == "" }) && (g.Domains != nil || d.sound("domains")) {
			d.reportAt(at, field, "add an entry for it to domains, or correct it", "%s is not in domains", plmn)
		}
	}
	knownDomain(top, "homeDomain", g.HomeDomain)
	if g.StartDomain != GSMR && g.StartDomain != g.HomeDomain {
		knownDomain(top, "startDomain", g.StartDomain)
	}
	plmns, remotes, radios, areas := unique[fffis.PLMN]{}, unique[fffis.RemoteID]{}, unique[RadioName]{}, unique[string]{}
	for i, domain := range g.Domains {
		plmns.check(d, d.entry("domains", i), "plmn", domain.PLMN)
	}
	for i, remote := range g.Remotes {
		remotes.check(d, d.entry("remotes", i), "remoteId", remote.RemoteID)
	}
	for i, radio := range g.Radios {
		radios.check(d, d.entry("radios", i), "name", radio.Name)
	}
	if g.Multipath != nil {
		for i, bearer := range g.Multipath.Bearers {
			radios.check(d, d.entry("multipath.bearers", i), "name", bearer.Name)
		}
		d.checkMultipathClient(g)
	}
	if g.Kind == KindOnboard && (len(g.Radios) < 1 || len(g.Radios) > 8) {
		d.report("radios", "list each radio module, or one plain interface", "must list 1 to 8 radios")
	}
	for i, area := range g.Areas {
		areas.check(d, d.entry("areas", i), "name", area.Name)
		knownDomain(d.entry("areas", i), "plmn", area.PLMN)
		if len(area.Polygon) < 3 {
			d.reportAt(d.entry("areas", i), "polygon", "add corners, each as [longitude, latitude]", "needs at least three corners")
		}
	}
	staticIDs := unique[fffis.StaticID]{}
	for i, app := range g.Applications {
		d.checkApplication(places[i], &app)
		staticIDs.check(d, places[i], "staticId", app.StaticID)
		for _, plmn := range app.ApplicableDomains {
			knownDomain(places[i], "applicableDomains", plmn)
		}
		for _, category := range app.AllowedCategories {
			if g.Categories[category] == 0 && d.sound(within("categories", string(category))) {
				d.reportAt(places[i], "allowedCategories", categoryFix(g, category), "%q is not in categories", category)
			}
		}
		for _, addr := range app.Addresses {
			if !g.ApplicationNetwork.NextHop(addr).IsValid() && d.sound("applicationNetwork") {
				d.reportAt(places[i], "addresses", "choose an address in applicationNetwork.addresses other than the gateway's own, or add its prefix to routed", "%s is not a host of applicationNetwork", addr)
			}
		}
	}
	for i, network := range g.Networks {
		at := d.entry("networks", i)
		staticIDs.check(d, at, "remoteId", fffis.StaticID(network.RemoteID))
		outside := func(dns netip.Addr) bool {
			return !slices.ContainsFunc(network.Prefixes, func(p netip.Prefix) bool { return p.Contains(dns) })
		}
		if len(network.DNS) == 0 || slices.ContainsFunc(network.DNS, outside) {
			d.reportAt(at, "dns", "add the prefix of the DNS server to prefixes", "must list the network's DNS servers, each inside its prefixes")
		}
	}
	d.checkManagement(g, staticIDs)
	d.checkCluster(g)
	d.checkUserPlane(g)
	d.checkTimers(g.Timers)
}

func categoryFix(g *Gateway, unknown fffis.CommunicationCategory) string {
	var names []string
	for name := range g.Categories {
		names = append(names, string(name))
	}
	slices.Sort(names)
	if meant := closest(string(unknown), names); meant != "" {
		return "did you mean " + meant + "?"
	}
	return "give it a priority under categories, or choose one of " + strings.Join(names, ", ")
}

func (d *document) checkManagement(g *Gateway, staticIDs unique[fffis.StaticID]) {
	if ocsp := g.API.OCSP; ocsp != nil {
		d.checkRange("api.ocsp.recheck", ocsp.Recheck, time.Second, 24*time.Hour)
		d.checkRange("api.ocsp.timeout", ocsp.Timeout, 10*time.Millisecond, 10*time.Second)
	}
	if acme := g.API.ACME; acme != nil {
		d.checkRange("api.acme.retry", acme.Retry, time.Second, 24*time.Hour)
		if !strings.HasPrefix(g.API.Key, KeystoreScheme) {
			d.report("api.key", `write "keystore:api"`, "must be in the keystore with acme, which makes a new key for each certificate")
		}
		if len(acme.Names) == 0 {
			d.report("api.acme.names", "add the name under which applications reach the gateway", "must list a name")
		}
	}
	m := g.Management
	if m == nil || m.MCUser == nil {
		return
	}
	if staticIDs[ManagementID] {
		d.report("management.mcUser", "rename that application", "needs the static id %s, which an application has", ManagementID)
	}
	if m.RemoteID == "" {
		d.report("management.remoteId", "add the name under which the other side reaches it, such as fsomr."+g.Name, "is required with mcUser")
	}
	if g.Kind == KindOnboard && (m.Source == "" || m.Signers == "") {
		d.report("management", "add the remoteId of the trackside's management, and the file of the signers' certificates", "needs source and signers with mcUser")
	}
}

func (d *document) checkUserPlane(g *Gateway) {
	if len(g.ApplicationNetwork.Addresses) == 0 {
		d.report("applicationNetwork.addresses", "add the gateway's own address there, such as 192.168.10.1/24", "must list at least one address")
	}
	if g.UserPlane.FirstPort > g.UserPlane.LastPort {
		d.report("userPlane.lastPort", "swap the two", "must not be below firstPort")
	}
	taken := slices.Concat(g.ApplicationNetwork.Addresses, g.ApplicationNetwork.Routed)
	for i, pool := range g.UserPlane.VirtualPools {
		field := fmt.Sprintf("userPlane.virtualPools[%d]", i)
		if other, overlaps := find(taken, pool.Overlaps); overlaps {
			d.report(field, "choose a range that nothing else uses", "%s overlaps %s", pool, other)
		}
		if pool.Addr().BitLen()-pool.Bits() < 2 {
			d.report(field, "shorten the prefix", "%s is too small to hold a session", pool)
		}
		taken = append(taken, pool)
	}
}

func (d *document) checkTimers(t Timers) {
	const shortest, day = 10 * time.Millisecond, 24 * time.Hour
	d.checkRange("timers.T_INCOMING_SESSION", t.IncomingSession, shortest, 3*time.Minute)
	// timeToDeregistration is a TimerValue of annex A.
	d.checkRange("timers.T_DEREGISTRATION_TIMER", t.Deregistration, 0, 300*time.Second)
	d.checkRange("timers.T_RETRY_MCUSR_REG", t.RegistrationRetry, shortest, time.Hour)
	d.checkRange("timers.T_RETRY_MCUSR_MIG", t.MigrationRetry, shortest, time.Hour)
	d.checkRange("timers.T_RETRY_RADIO", t.RadioRetry, shortest, time.Hour)
	d.checkRange("timers.T_HOLD_OFF", t.HoldOff, shortest, day)
	d.checkRange("timers.T_UNBOUND_CONTEXT", t.UnboundContext, shortest, 30*day)
	d.checkRange("timers.T_READINESS_WAIT", t.ReadinessWait, shortest, 3*time.Minute)
	d.checkRange("timers.T_SESSION_SETUP", t.SessionSetup, shortest, 3*time.Minute)
	// RFC 4028 allows no session interval under 90 s.
	d.checkRange("timers.T_SESSION_EXPIRES", t.SessionExpires, 90*time.Second, day)
	d.checkRange("timers.T_REGISTER_EXPIRES", t.RegisterExpires, time.Second, 7*day)
	d.checkRange("timers.T_MULTIPATH_DISCOVERY", t.MultipathDiscovery, shortest, time.Minute)
	d.checkRange("timers.T_MULTIPATH_LOSS", t.MultipathLoss, time.Second, time.Hour)
}

func (d *document) checkRange(field string, value Duration, least, most time.Duration) {
	if value.Duration < least || value.Duration > most {
		d.report(field, "a number with no unit is seconds", "must be from %s to %s", least, most)
	}
}

func (d *document) checkMultipathClient(g *Gateway) {
	if !slices.ContainsFunc(g.Domains, func(domain DomainAccess) bool { return domain.Multipath != nil }) {
		d.report("multipath", "add multipath.gateway to a domain, or remove this block", "has no effect: no entry of domains names a Multipath Gateway")
	}
	if len(g.Multipath.Bearers) > 7 {
		d.report("multipath.bearers", "remove some", "must list at most 7 bearers")
	}
	if len(g.Categories) >= MaxDataflows {
		d.report("categories", "remove some", "must have fewer than %d entries with multipath", MaxDataflows)
	}
	if g.Multipath.Device == g.UserPlane.Device {
		d.report("multipath.device", "leave it out for its default", "must differ from userPlane.device")
	}
}

func (d *document) checkMultipathGateway(g *MultipathGateway) {
	d.checkRange("leaseTime", g.LeaseTime, time.Second, 30*24*time.Hour)
	versions := unique[string]{}
	for i, pool := range g.AddressPools {
		field := fmt.Sprintf("addressPools[%d]", i)
		versions.check(d, place{doc: d}, field, map[bool]string{true: "IPv4", false: "IPv6"}[pool.Addr().Is4()])
		if pool.Addr().BitLen()-pool.Bits() < 4 {
			d.report(field, "shorten the prefix", "%s is too small for the dataflows of one train", pool)
		}
	}
	if len(g.AddressPools) == 0 {
		d.report("addressPools", "add one for each IP version", "must list a pool")
	}
	if int(g.FirstPort)+len(g.Policies) > 1<<16 {
		d.report("firstPort", "choose a lower port", "leaves too few ports for %d policies", len(g.Policies))
	}
	for category, policy := range g.Policies {
		at := place{d, fmt.Sprintf("policies.%q.", category)}
		d.checkRange(at.prefix+"queueTarget", policy.QueueTarget, 0, time.Second)
		if policy.Protocol == ProtocolMPTCP && !policy.NonFRMCS {
			d.reportAt(at, "nonFrmcs", "choose quic, or remove the field", "cannot be false with mptcp: the kernel uses every path")
		}
	}
}

// Realm is the part after the @.
func (u SIPURI) Realm() Realm {
	return Realm(u[strings.LastIndexByte(string(u), '@')+1:])
}
