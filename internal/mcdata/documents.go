package mcdata

import (
	"encoding/xml"
	"maps"
	"net/url"
	"slices"

	"github.com/frmcs/frmcs/schemas"
)

type resourceLists struct {
	XMLName xml.Name        `xml:"urn:ietf:params:xml:ns:resource-lists resource-lists"`
	Entries []resourceEntry `xml:"list>entry"`
}

type resourceEntry struct {
	URI string `xml:"uri,attr"`
}

// Settings is the poc-settings document of service authorisation (TS 24.282 7.2.2).
type Settings struct {
	XMLName xml.Name `xml:"urn:oma:params:xml:ns:poc:poc-settings poc-settings"`
	Entity  struct {
		ClientID string `xml:"id,attr"`
		Selected struct {
			Index int `xml:"user-profile-index"`
		} `xml:"urn:3gpp:mcsSettings:1.0 selected-user-profile-index"`
	} `xml:"entity"`
}

// ProfileIndex is the one user profile that clients select.
const ProfileIndex = 1

// NewSettings selects ProfileIndex for a client.
func NewSettings(clientID string) *Settings {
	var s Settings
	s.Entity.ClientID, s.Entity.Selected.Index = clientID, ProfileIndex
	return &s
}

// Presence lists a user's functional aliases (TS 24.282 22.3.1). In a PUBLISH it is the whole wanted set.
type Presence struct {
	XMLName xml.Name       `xml:"urn:ietf:params:xml:ns:pidf presence"`
	Entity  schemas.SIPURI `xml:"entity,attr"`
	Tuple   struct {
		ClientID string `xml:"id,attr"`
		Status   struct {
			Aliases []AliasEntry `xml:"urn:3gpp:ns:mcdataPresInfoFA:1.0 functionalAlias"`
			// TakeOver asks for aliases that another user holds.
			TakeOver bool `xml:"urn:3gpp:ns:mcdataPresInfoFA:1.0 take-over,omitempty"`
		} `xml:"status"`
	} `xml:"tuple"`
	// RequestID ties a NOTIFY to the PUBLISH that caused it.
	RequestID string `xml:"urn:3gpp:ns:mcdataPresInfoFA:1.0 p-id-fa,omitempty"`
}

// AliasState is how far an activation has come.
type AliasState string

// The states of an alias in a NOTIFY.
const (
	Activating AliasState = "activating"
	Activated  AliasState = "activated"
	// TakeOverPossible is an alias that another user holds, and that this one may take.
	TakeOverPossible AliasState = "take-over-possible"
)

// AliasEntry is one functional alias.
type AliasEntry struct {
	ID    schemas.SIPURI `xml:"functionalAliasID,attr"`
	State AliasState     `xml:"status,attr,omitempty"`
}

// NewPresence lists aliases, with no state.
func NewPresence(user schemas.SIPURI, clientID, requestID string, aliases []schemas.SIPURI) *Presence {
	p := &Presence{Entity: user, RequestID: requestID}
	p.Tuple.ClientID = clientID
	for _, alias := range aliases {
		p.Tuple.Status.Aliases = append(p.Tuple.Status.Aliases, AliasEntry{ID: alias})
	}
	return p
}

// NewStatus lists aliases with their states.
func NewStatus(user schemas.SIPURI, clientID, requestID string, states map[schemas.SIPURI]AliasState) *Presence {
	p := NewPresence(user, clientID, requestID, nil)
	for _, alias := range slices.Sorted(maps.Keys(states)) {
		p.Tuple.Status.Aliases = append(p.Tuple.Status.Aliases, AliasEntry{alias, states[alias]})
	}
	return p
}

// Wanted lists the aliases of a PUBLISH.
func (p *Presence) Wanted() (aliases []schemas.SIPURI) {
	for _, entry := range p.Tuple.Status.Aliases {
		aliases = append(aliases, entry.ID)
	}
	return aliases
}

// Holdings answers an interrogation. It is a presence document with a tuple for each user.
type Holdings struct {
	XMLName xml.Name `xml:"urn:ietf:params:xml:ns:pidf presence"`
	// Entity is the user or the alias that was asked about.
	Entity schemas.SIPURI `xml:"entity,attr"`
	Users  []Holding      `xml:"tuple"`
}

// ByUser lists each user's aliases.
func (h *Holdings) ByUser() map[schemas.SIPURI][]schemas.SIPURI {
	held := map[schemas.SIPURI][]schemas.SIPURI{}
	for _, holding := range h.Users {
		for _, entry := range holding.Status.Aliases {
			held[holding.User] = append(held[holding.User], entry.ID)
		}
	}
	return held
}

// Holding is a user's active aliases.
type Holding struct {
	User   schemas.SIPURI `xml:"id,attr"`
	Status struct {
		Aliases []AliasEntry `xml:"urn:3gpp:ns:mcdataPresInfoFA:1.0 functionalAlias"`
	} `xml:"status"`
}

// UserProfile is the part of the MCData user profile (TS 24.484 10.3) that IP connectivity needs.
type UserProfile struct {
	XMLName xml.Name       `xml:"urn:3gpp:ns:mcdata:user-profile:1.0 mcdata-user-profile"`
	XUI     schemas.SIPURI `xml:"XUI-URI,attr"`
	Index   int            `xml:"user-profile-index,attr"`
	Aliases []ProfileEntry `xml:"OnNetwork>anyExt>FunctionalAliasList>entry"`
	Ruleset struct {
		Rule struct {
			ID      string `xml:"id,attr"`
			Actions struct {
				MayTransmit bool `xml:"urn:3gpp:ns:mcdata:user-profile:1.0 allow-transmit-data"`
			} `xml:"actions"`
		} `xml:"rule"`
	} `xml:"urn:ietf:params:xml:ns:common-policy ruleset"`
}

// ProfileEntry is one URI of a list in a user profile.
type ProfileEntry struct {
	URI schemas.SIPURI `xml:"uri-entry"`
}

// ServiceConfiguration is the part of the MCData service configuration (TS 24.484 10.4) that IP connectivity needs.
type ServiceConfiguration struct {
	XMLName xml.Name `xml:"urn:3gpp:ns:mcdataServiceConfig:1.0 service-configuration-info"`
	Params  struct {
		Domain    schemas.Realm `xml:"domain,attr"`
		Namespace string        `xml:"on-network>anyExt>normal-resource-priority>resource-priority-namespace"`
		Level     string        `xml:"on-network>anyExt>normal-resource-priority>resource-priority-priority"`
	} `xml:"service-configuration-params"`
}

// The normal resource priority where the service configuration names none.
const (
	DefaultPriorityNamespace = "mcpttp"
	DefaultPriorityLevel     = "0"
)

// UEConfiguration is the MCData UE configuration (TS 24.484 10.2), which sets nothing for IP connectivity.
type UEConfiguration struct {
	XMLName xml.Name      `xml:"urn:3gpp:mcdata:mcdataUEConfig:1.0 mcdata-UE-configuration"`
	Domain  schemas.Realm `xml:"domain,attr"`
}

// ServiceConfigurationPath is below the XCAP root, as are the next two.
const ServiceConfigurationPath = "/org.3gpp.mcdata.service-config/global/mcdata-service-config.xml"

// UserProfilePath names a user's profile.
func UserProfilePath(user schemas.SIPURI) string {
	return "/org.3gpp.mcdata.user-profile/users/" + url.PathEscape(string(user)) + "/mcdata-user-profile-1.xml"
}

// UEConfigurationPath names a client's configuration.
func UEConfigurationPath(user schemas.SIPURI, clientID string) string {
	return "/org.3gpp.mcdata.ue-config/users/" + url.PathEscape(string(user)) + "/" + url.PathEscape(clientID)
}
