package mcdata

import (
	"encoding/xml"
	"strings"

	"github.com/frmcs/frmcs/schemas"
)

// RequestType says what a request with an mcdata-info body is for.
type RequestType string

// The request and response types in use.
const (
	OneToOneIPcon     RequestType = "one-to-one-ipconn"
	AliasStatus       RequestType = "functional-alias-status-determination"
	MigrationRequest  RequestType = "migration-service-authorization-request"
	MigrationResponse RequestType = "migration-service-authorization-response"
	MigrationEnded    RequestType = "migration-service-deauthorization-notification"
)

// Info is mcdata-Params (TS 24.282 D.1). The schema fixes the order of its elements.
type Info struct {
	AccessToken Text        `xml:"mcdata-access-token,omitempty"`
	RequestType RequestType `xml:"request-type,omitempty"`
	RequestURI  URI         `xml:"mcdata-request-uri,omitempty"`
	CallingUser URI         `xml:"mcdata-calling-user-id,omitempty"`
	ClientID    Text        `xml:"mcdata-client-id,omitempty"`
	Ext         InfoExt     `xml:"anyExt"`
}

// InfoExt is the anyExt element of Info.
type InfoExt struct {
	CallerAlias     URI              `xml:"functional-alias-URI,omitempty"`
	CalledAlias     URI              `xml:"called-functional-alias-URI,omitempty"`
	ToAlias         bool             `xml:"call-to-functional-alias-ind,omitempty"`
	Priority        schemas.Priority `xml:"user-requested-priority,omitempty"`
	ApplicationData string           `xml:"application-data,omitempty"`
	PartnerID       URI              `xml:"partner-mcdata-id,omitempty"`
	PrimaryID       URI              `xml:"primary-mcdata-id,omitempty"`
	ResponseType    RequestType      `xml:"response-type,omitempty"`
	MigrationResult *Flag            `xml:"migration-auth-result,omitempty"`
}

type infoDocument struct {
	XMLName xml.Name `xml:"urn:3gpp:ns:mcdataInfo:1.0 mcdatainfo"`
	Params  Info     `xml:"mcdata-Params"`
}

// URI, Text and Flag travel inside a typed wrapper element.
type (
	// URI is checked when it is read.
	URI schemas.SIPURI
	// Text is any string.
	Text string
	// Flag is a boolean.
	Flag bool
)

type wrapper struct {
	Type    string `xml:"type,attr"`
	URI     string `xml:"mcdataURI,omitempty"`
	String  string `xml:"mcdataString,omitempty"`
	Boolean *bool  `xml:"mcdataBoolean,omitempty"`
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
	uri, err := ParseURI(w.URI)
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

// MarshalXML implements xml.Marshaler.
func (f Flag) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	return e.EncodeElement(wrapper{Type: unprotected, Boolean: new(bool(f))}, start)
}

// UnmarshalXML implements xml.Unmarshaler.
func (f *Flag) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	var w wrapper
	err := d.DecodeElement(&w, &start)
	*f = w.Boolean != nil && Flag(*w.Boolean)
	return err
}
