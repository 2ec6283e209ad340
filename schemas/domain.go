package schemas

import (
	"net/netip"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Domain is the profile of a reference Service Domain.
type Domain struct {
	Name            string       `json:"name"`
	Realm           Realm        `json:"realm"`
	Certificate     string       `json:"certificate" profile:"path"`
	Key             string       `json:"key" profile:"path"`
	IdentityServer  string       `json:"identityServer"`
	Listen          DomainListen `json:"listen"`
	ClientIDs       []string     `json:"clientIds"`
	TokenLifetime   Duration     `json:"tokenLifetime"`
	MaxRegistration Duration     `json:"maxRegistration"`
	Users           []DomainUser `json:"users"`
	Partners        []Partner    `json:"partners"`
	SIPCores        []netip.Addr `json:"sipCores"`
	Keystore        *Keystore    `json:"keystore,omitempty"`
	PCFs            []PCF        `json:"pcfs"`
	Roles           []Role       `json:"roles"`
	Voice           *Voice       `json:"voice,omitempty"`
}

// DomainListen holds a domain's listening addresses. An empty SIP address turns that transport off.
type DomainListen struct {
	HTTPS  string `json:"https"`
	SIPTLS string `json:"sipTls"`
	SIPTCP string `json:"sipTcp"`
}

// DomainUser is a home user, who has a login, or a visitor, who has a primary id.
type DomainUser struct {
	MCDataID    SIPURI           `json:"mcdataId"`
	SIP         Credentials      `json:"sip"`
	Login       *Credentials     `json:"login,omitempty"`
	PrimaryID   SIPURI           `json:"primaryId,omitempty"`
	Aliases     []fffis.RemoteID `json:"aliases"`
	Roles       []string         `json:"roles"`
	MayTransmit bool             `json:"mayTransmit"`
	MayMigrate  bool             `json:"mayMigrate"`
}

// Partner is an interconnected Service Domain.
type Partner struct {
	Realm          Realm            `json:"realm"`
	SIP            SIPServer        `json:"sip"`
	IdentityServer string           `json:"identityServer"`
	CA             string           `json:"ca" profile:"path"`
	Secret         SecretRef        `json:"secret"`
	Aliases        []fffis.RemoteID `json:"aliases"`
}

// User finds a user by MCData ID.
func (d *Domain) User(id SIPURI) (DomainUser, bool) {
	return find(d.Users, func(u DomainUser) bool { return u.MCDataID == id })
}

// Partner finds a partner by realm.
func (d *Domain) Partner(realm Realm) (Partner, bool) {
	return find(d.Partners, func(p Partner) bool { return p.Realm == realm })
}
