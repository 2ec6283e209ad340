package schemas

import (
	"slices"
	"time"

	"github.com/paulmach/orb"

	"github.com/frmcs/frmcs/schemas/fffis"
)

func (d *document) checkRoles(domain *Domain) {
	names := unique[string]{}
	for i, role := range domain.Roles {
		at := d.entry("roles", i)
		names.check(d, at, "name", role.Name)
		if len(role.Aliases) == 0 {
			d.reportAt(at, "aliases", `add a remote id or a pattern, such as "driver.*"`, "must list an alias")
		}
		rival, outranked := find(domain.Roles, func(other Role) bool { return !other.Controller && other.FloorPriority >= role.FloorPriority })
		if role.Controller && outranked {
			d.reportAt(at, "floorPriority", "raise it, to 200 for example", "must be above the %d of %s: a controller always gets the floor (FIS 4.3.8.1.3)", rival.FloorPriority, rival.Name)
		}
	}
	for i, user := range domain.Users {
		for _, role := range user.Roles {
			if !names[role] && d.sound("roles") {
				d.reportAt(d.entry("users", i), "roles", "add it to roles, or correct it", "%s is not in roles", role)
			}
		}
	}
}

func (d *document) checkVoice(domain *Domain) {
	v := domain.Voice
	addressed, initiating := unique[string]{}, unique[string]{}
	for i := range v.AddressedAreas {
		d.checkVoiceArea(d.entry("voice.addressedAreas", i), domain, &v.AddressedAreas[i], addressed)
	}
	for i := range v.InitiatingAreas {
		at, area := d.entry("voice.initiatingAreas", i), &v.InitiatingAreas[i]
		d.checkVoiceArea(at, domain, &area.VoiceArea, initiating)
		if len(area.Addresses) == 0 {
			d.reportAt(at, "addresses", "add the name of an addressed area", "must name an area, or a REC from here would reach nobody")
		}
		for _, name := range area.Addresses {
			if !addressed[name] && !addressed[""] {
				d.reportAt(at, "addresses", "add it to addressedAreas, or correct it", "%s is not in addressedAreas", name)
			}
		}
	}
	if int(v.LastPort)-int(v.FirstPort) < 7 && d.sound("voice.firstPort") {
		d.report("voice.lastPort", "allow four ports for each participant", "must be at least 7 above firstPort")
	}
	if v.Reporting.Period.Duration != 0 {
		d.checkRange("voice.reporting.period", v.Reporting.Period, time.Second, 24*time.Hour)
	}
	d.checkRange("voice.floor.silence", v.Floor.Silence, 100*time.Millisecond, time.Minute)
	d.checkRange("voice.floor.maxTalk", v.Floor.MaxTalk, time.Second, time.Hour)
	d.checkRange("voice.floor.grace", v.Floor.Grace, 0, 10*time.Second)
	d.checkRange("voice.recLifetime", v.RECLifetime, time.Second, 30*24*time.Hour)
	d.checkRange("voice.recovery", v.Recovery, time.Second, time.Hour)
}

// checkVoiceArea also gives the area its shape.
func (d *document) checkVoiceArea(at place, domain *Domain, area *VoiceArea, names unique[string]) {
	names.check(d, at, "name", area.Name)
	switch {
	case !d.sound(at.prefix+"polygon") || !d.sound(at.prefix+"geojson"):
	case (area.GeoJSON == "") == (len(area.Polygon) == 0):
		d.reportAt(at, "polygon", "keep exactly one of the two", "an area has either a polygon or a geojson file")
	case area.GeoJSON != "":
		var err error
		if area.shape, err = readShape(area.GeoJSON, area.Name); err != nil {
			d.reportAt(at, "geojson", "name a file with polygons in WGS 84 (RFC 7946)", "%v", err)
		}
	default:
		var ring orb.Ring
		for _, corner := range area.Polygon {
			ring = append(ring, corner)
		}
		area.shape = orb.MultiPolygon{{ring}}
		if err := checkShape(area.shape); err != nil {
			d.reportAt(at, "polygon", "add corners, each as [longitude, latitude]", "%v", err)
		}
	}
	area.bound = area.shape.Bound()
	for _, alias := range area.Controllers {
		if role, _ := domain.RoleOf(alias); !role.Controller && d.sound("roles") {
			d.reportAt(at, "controllers", "add it to the aliases of a role with controller: true", "%s is not the alias of a controller", alias)
		}
	}
}

func (d *document) checkVoiceClient(c *VoiceClient) {
	plmns := unique[fffis.PLMN]{}
	for i, domain := range c.Domains {
		plmns.check(d, d.entry("domains", i), "plmn", domain.PLMN)
	}
	if !slices.ContainsFunc(c.Domains, func(domain DomainAccess) bool { return domain.PLMN == c.HomeDomain }) && d.sound("domains") {
		d.report("homeDomain", "add an entry for it to domains, or correct it", "%s is not in domains", c.HomeDomain)
	}
}
