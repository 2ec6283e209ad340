package schemas

import "time"

func (d *document) checkDomain(domain *Domain) {
	if domain.Listen.SIPTLS == "" && domain.Listen.SIPTCP == "" {
		d.report("listen", "give one of the two an address, such as :5061", "must have sipTls or sipTcp")
	}
	d.checkRange("tokenLifetime", domain.TokenLifetime, time.Second, 24*time.Hour)
	d.checkRange("maxRegistration", domain.MaxRegistration, time.Second, 7*24*time.Hour)
	d.checkRoles(domain)
	if domain.Voice != nil {
		d.checkVoice(domain)
	}
	ids, logins, realms := unique[SIPURI]{}, unique[string]{}, unique[Realm]{domain.Realm: true}
	for i, partner := range domain.Partners {
		realms.check(d, d.entry("partners", i), "realm", partner.Realm)
	}
	for i, user := range domain.Users {
		at := d.entry("users", i)
		ids.check(d, at, "mcdataId", user.MCDataID)
		if user.MCDataID.Realm() != domain.Realm && d.sound("realm") {
			d.reportAt(at, "mcdataId", "change it, or the profile's realm", "must end in @%s", domain.Realm)
		}
		if (user.Login == nil) == (user.PrimaryID == "") {
			d.reportAt(at, "login", "keep exactly one of the two", "a user has either a login or, as a visitor, a primaryId")
		}
		if user.Login != nil {
			logins.check(d, at, "login.username", user.Login.Username)
		}
		if _, known := domain.Partner(user.PrimaryID.Realm()); user.PrimaryID != "" && !known {
			d.reportAt(at, "primaryId", "add that domain to partners", "%s is not in partners", user.PrimaryID.Realm())
		}
	}
}
