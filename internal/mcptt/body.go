package mcptt

import (
	"bytes"
	"encoding/xml"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/schemas"
)

const (
	infoType     = "application/vnd.3gpp.mcptt-info+xml"
	locationType = "application/vnd.3gpp.mcptt-location-info+xml"
	// ConferenceType is what a SUBSCRIBE for participants accepts.
	ConferenceType = "application/conference-info+xml"
)

// The documents of functional aliases differ from MCData's in this namespace alone.
var dataAliases, voiceAliases = []byte("urn:3gpp:ns:mcdataPresInfoFA:1.0"), []byte("urn:3gpp:ns:mcpttPresInfoFA:1.0")

// Body is the parts of a SIP body. Parts of other types are ignored.
type Body struct {
	Media      *Media
	Info       *Info
	Targets    []schemas.SIPURI
	Location   *LocationInfo
	Conference *Conference
	// Settings is only written.
	Settings *Settings
	// A presence document is read as both of these.
	Presence *mcdata.Presence
	Holdings *mcdata.Holdings
}

// Params is the mcptt-info part, or an empty one.
func (b Body) Params() Info {
	if b.Info == nil {
		return Info{}
	}
	return *b.Info
}

// With gives a message a body.
func With[M sip.Message](message M, b Body) M {
	var parts []mcdata.Part
	if b.Media != nil {
		parts = append(parts, mcdata.Part{Type: mcdata.SDPType, Data: b.Media.sdp()})
	}
	if b.Info != nil {
		parts = append(parts, mcdata.XMLPart(infoType, infoDocument{Params: *b.Info}))
	}
	for _, shared := range (mcdata.Body{Targets: b.Targets, Presence: b.Presence, Holdings: b.Holdings}).Parts() {
		parts = append(parts, mcdata.Part{Type: shared.Type, Data: bytes.ReplaceAll(shared.Data, dataAliases, voiceAliases)})
	}
	if b.Settings != nil {
		parts = append(parts, mcdata.XMLPart(mcdata.SettingsType, b.Settings))
	}
	if b.Location != nil {
		parts = append(parts, mcdata.XMLPart(locationType, b.Location.document()))
	}
	if b.Conference != nil {
		parts = append(parts, mcdata.XMLPart(ConferenceType, b.Conference))
	}
	return mcdata.WithParts(message, parts)
}

// BodyOf reads a message's body. Its errors quote nothing that may be a token.
func BodyOf(message sip.Message) (body Body, err error) {
	err = mcdata.EachPart(message, body.add)
	return body, err
}

func (b *Body) add(p mcdata.Part) (err error) {
	switch p.Type {
	case mcdata.SDPType:
		b.Media, err = parseMedia(p.Data)
		return err
	case infoType:
		var document infoDocument
		err = xml.Unmarshal(p.Data, &document)
		b.Info = &document.Params
	case locationType:
		var document locationDocument
		if err = xml.Unmarshal(p.Data, &document); err == nil {
			b.Location, err = document.info()
			return err
		}
	case ConferenceType:
		err = xml.Unmarshal(p.Data, &b.Conference)
	case mcdata.PresenceType:
		var shared mcdata.Body
		shared, err = mcdata.ParseBody(p.Type, bytes.ReplaceAll(p.Data, voiceAliases, dataAliases))
		b.Presence, b.Holdings = shared.Presence, shared.Holdings
	case mcdata.ListType:
		var list mcdata.Body
		list, err = mcdata.ParseBody(p.Type, p.Data)
		b.Targets = list.Targets
	}
	if err != nil {
		return fmt.Errorf("the %s part is malformed", p.Type)
	}
	return nil
}
