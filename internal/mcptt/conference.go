package mcptt

import (
	"encoding/xml"

	"github.com/frmcs/frmcs/schemas"
)

// Status is how far a member of a group has been reached, in the words of RFC 4575.
type Status string

// The statuses.
const (
	// Pending is a member who has not been reached.
	Pending Status = "pending"
	// Alerting is a member who has confirmed a REC alert, and is not in its call.
	Alerting  Status = "alerting"
	Connected Status = "connected"
	// Disconnected is a member who has left a call or declined it.
	Disconnected Status = "disconnected"
)

// Participant is a member of a group.
type Participant struct {
	User   schemas.SIPURI `json:"user"`
	Alias  schemas.SIPURI `json:"alias,omitempty"`
	Status Status         `json:"status"`
}

// The states of a conference document and of a user in it.
const (
	Full    = "full"
	Partial = "partial"
	Deleted = "deleted"
)

// Conference is a conference-info document (RFC 4575, TS 24.379 6.3.3.4).
type Conference struct {
	XMLName xml.Name       `xml:"urn:ietf:params:xml:ns:conference-info conference-info"`
	Group   schemas.SIPURI `xml:"entity,attr"`
	State   string         `xml:"state,attr"`
	Version uint32         `xml:"version,attr"`
	Users   struct {
		State string           `xml:"state,attr"`
		List  []ConferenceUser `xml:"user"`
	} `xml:"users"`
}

// ConferenceUser is one member, with its functional alias as its display text.
type ConferenceUser struct {
	User     schemas.SIPURI `xml:"entity,attr"`
	State    string         `xml:"state,attr"`
	Alias    schemas.SIPURI `xml:"display-text,omitempty"`
	Endpoint *Endpoint      `xml:"endpoint"`
}

// Endpoint is a member's one client.
type Endpoint struct {
	User   schemas.SIPURI `xml:"entity,attr"`
	Status Status         `xml:"status"`
}

// Entry is a participant as a conference document lists it.
func (p Participant) Entry() ConferenceUser {
	return ConferenceUser{User: p.User, State: Full, Alias: p.Alias, Endpoint: &Endpoint{p.User, p.Status}}
}

// Update brings a list of participants up to the document.
func (c *Conference) Update(list map[schemas.SIPURI]Participant) {
	if c.State != Partial {
		clear(list)
	}
	for _, entry := range c.Users.List {
		if delete(list, entry.User); entry.State != Deleted && entry.Endpoint != nil {
			list[entry.User] = Participant{entry.User, entry.Alias, entry.Endpoint.Status}
		}
	}
}
