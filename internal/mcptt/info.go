package mcptt

import (
	"encoding/xml"
	"strings"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/schemas"
)

// AdHoc is the session type of every FRMCS voice call.
const AdHoc = "adhoc"

// Info is mcptt-Params (TS 24.379 F.1). The schema fixes the order of its elements.
// It has no emergency indicator, which a REC never sets (FIS 4.3.6.1.5).
type Info struct {
	AccessToken Text    `xml:"mcptt-access-token,omitempty"`
	SessionType string  `xml:"session-type,omitempty"`
	RequestURI  URI     `xml:"mcptt-request-uri,omitempty"`
	CallingUser URI     `xml:"mcptt-calling-user-id,omitempty"`
	Group       URI     `xml:"mcptt-calling-group-id,omitempty"`
	ClientID    Text    `xml:"mcptt-client-id,omitempty"`
	Ext         InfoExt `xml:"anyExt"`
}

// InfoExt is the anyExt element of Info.
type InfoExt struct {
	RequestType mcdata.RequestType `xml:"request-type,omitempty"`
	CallerAlias URI                `xml:"functional-alias-URI,omitempty"`
	Priority    schemas.Priority   `xml:"user-requested-priority,omitempty"`
	Criteria    string             `xml:"call-participants-criterias,omitempty"`
	// AfterAlert marks the call that goes with the alert of the group in RequestURI.
	AfterAlert bool `xml:"adhoc-grp-emg-alert-grp-ind,omitempty"`
	PrimaryID  URI  `xml:"primary-mcptt-id,omitempty"`
	// Alert raises an alert or, if false, ends it. Received marks the receipt to whoever raised it.
	Alert    *bool `xml:"adhoc-alert-ind,omitempty"`
	Received bool  `xml:"adhoc-alert-ind-rcvd,omitempty"`
}

type infoDocument struct {
	XMLName xml.Name `xml:"urn:3gpp:ns:mcpttInfo:1.0 mcpttinfo"`
	Params  Info     `xml:"mcptt-Params"`
}

// URI and Text travel inside a typed wrapper element.
type (
	// URI is checked when it is read.
	URI schemas.SIPURI
	// Text is any string.
	Text string
)

type wrapper struct {
	Type   string `xml:"type,attr"`
	URI    string `xml:"mcpttURI,omitempty"`
	String string `xml:"mcpttString,omitempty"`
}

const unprotected = "Normal"

// SIP is the URI's plain type.
func (u URI) SIP() schemas.SIPURI { return schemas.SIPURI(u) }

// MarshalXML implements xml.Marshaler.
func (u URI) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	return e.EncodeElement(wrapper{Type: unprotected, URI: string(u)}, start)
}

// UnmarshalXML implements xml.Unmarshaler.
func (u *URI) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	var w wrapper
	if err := d.DecodeElement(&w, &start); err != nil {
		return err
	}
	uri, err := mcdata.ParseURI(w.URI)
	*u = URI(uri)
	return err
}

// MarshalXML implements xml.Marshaler.
func (t Text) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	return e.EncodeElement(wrapper{Type: unprotected, String: string(t)}, start)
}

// UnmarshalXML implements xml.Unmarshaler.
func (t *Text) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	var w wrapper
	err := d.DecodeElement(&w, &start)
	*t = Text(strings.TrimSpace(w.String))
	return err
}

// Settings is the poc-settings document of service authorisation (TS 24.379 7.2.2).
type Settings struct {
	XMLName xml.Name `xml:"urn:oma:params:xml:ns:poc:poc-settings poc-settings"`
	Entity  struct {
		ClientID   string `xml:"id,attr"`
		AnswerMode string `xml:"am-settings>answer-mode"`
		Selected   struct {
			Index int `xml:"user-profile-index"`
		} `xml:"urn:3gpp:mcsSettings:1.0 selected-user-profile-index"`
	} `xml:"entity"`
}

// NewSettings are those of a client that answers by itself.
func NewSettings(clientID string) *Settings {
	var s Settings
	s.Entity.ClientID, s.Entity.AnswerMode, s.Entity.Selected.Index = clientID, "automatic", mcdata.ProfileIndex
	return &s
}
