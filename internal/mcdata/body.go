package mcdata

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// The types of the parts that MCPTT has too.
const (
	SDPType      = "application/sdp"
	ListType     = "application/resource-lists+xml"
	SettingsType = "application/poc-settings+xml"
	PresenceType = "application/pidf+xml"
)

const (
	infoType = "application/vnd.3gpp.mcdata-info+xml"
	maxParts = 16
)

// Body is the parts of a SIP body. Parts of other types are ignored.
type Body struct {
	Media    *Media
	Info     *Info
	Targets  []schemas.SIPURI
	Settings *Settings
	// A presence document is read as both of these.
	Presence *Presence
	Holdings *Holdings
	// Signalling and Payload are the binary parts of an SDS.
	Signalling, Payload []byte
}

// Params is the mcdata-info part, or an empty one.
func (b Body) Params() Info {
	if b.Info == nil {
		return Info{}
	}
	return *b.Info
}

// Part is one part of a body, of any MC service.
type Part struct {
	Type string
	Data []byte
}

// XMLPart encodes a document.
func XMLPart[T any](mediaType string, document T) Part {
	// These documents hold only strings, numbers and booleans, which always encode.
	data, _ := xml.Marshal(document)
	return Part{mediaType, append([]byte(xml.Header), data...)}
}

// Parts encodes the members that are set.
func (b Body) Parts() (parts []Part) {
	if b.Media != nil {
		parts = append(parts, Part{SDPType, b.Media.sdp()})
	}
	if b.Info != nil {
		parts = append(parts, XMLPart(infoType, infoDocument{Params: *b.Info}))
	}
	if len(b.Targets) > 0 {
		var list resourceLists
		for _, target := range b.Targets {
			list.Entries = append(list.Entries, resourceEntry{string(target)})
		}
		parts = append(parts, XMLPart(ListType, list))
	}
	if b.Settings != nil {
		parts = append(parts, XMLPart(SettingsType, b.Settings))
	}
	if b.Presence != nil {
		parts = append(parts, XMLPart(PresenceType, b.Presence))
	}
	if b.Holdings != nil {
		parts = append(parts, XMLPart(PresenceType, b.Holdings))
	}
	if b.Signalling != nil {
		parts = append(parts, Part{signallingType, b.Signalling})
	}
	if b.Payload != nil {
		parts = append(parts, Part{payloadType, b.Payload})
	}
	return parts
}

// With gives a message a body.
func With[M sip.Message](message M, body Body) M { return WithParts(message, body.Parts()) }

// WithParts gives a message a body of encoded parts.
func WithParts[M sip.Message](message M, parts []Part) M {
	if len(parts) == 0 {
		return message
	}
	whole := parts[0]
	if len(parts) > 1 {
		var buffer bytes.Buffer
		writer := multipart.NewWriter(&buffer)
		for _, p := range parts {
			// Writes to a buffer do not fail.
			content, _ := writer.CreatePart(textproto.MIMEHeader{"Content-Type": {p.Type}})
			_, _ = content.Write(p.Data)
		}
		_ = writer.Close()
		whole = Part{"multipart/mixed;boundary=" + writer.Boundary(), buffer.Bytes()}
	}
	message.AppendHeader(sipnet.Header("Content-Type", whole.Type))
	message.SetBody(whole.Data)
	return message
}

// BodyOf reads a message's body. Its errors quote nothing that may be a token.
func BodyOf(message sip.Message) (body Body, err error) {
	err = EachPart(message, body.add)
	return body, err
}

// ParseBody reads a body of a content type.
func ParseBody(contentType string, data []byte) (body Body, err error) {
	err = eachPart(contentType, data, body.add)
	return body, err
}

// EachPart passes on the parts of a message's body, until take fails.
func EachPart(message sip.Message, take func(Part) error) error {
	return eachPart(cmp.Or(sipnet.Value(message, "Content-Type"), sipnet.Value(message, "c")), message.Body(), take)
}

func eachPart(contentType string, data []byte, take func(Part) error) error {
	if len(data) == 0 {
		return nil
	}
	mediaType, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		return errors.New("the Content-Type is malformed")
	}
	if mediaType != "multipart/mixed" {
		return take(Part{mediaType, data})
	}
	reader := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for range maxParts {
		next, err := reader.NextRawPart()
		// Only the bare value marks the proper end; a cut-off body wraps it.
		if err == io.EOF { //nolint:errorlint // See above.
			return nil
		}
		var p Part
		if err == nil {
			p.Type, _, _ = mime.ParseMediaType(next.Header.Get("Content-Type"))
			p.Data, err = io.ReadAll(next)
		}
		if err != nil {
			return errors.New("the multipart body is malformed")
		}
		if err := take(p); err != nil {
			return err
		}
	}
	return fmt.Errorf("the body has %d parts or more", maxParts)
}

func (b *Body) add(p Part) (err error) {
	switch p.Type {
	case SDPType:
		b.Media, err = parseMedia(p.Data)
		return err
	case infoType:
		var document infoDocument
		err = xml.Unmarshal(p.Data, &document)
		b.Info = &document.Params
	case ListType:
		err = b.addTargets(p.Data)
	case signallingType:
		b.Signalling = p.Data
	case payloadType:
		b.Payload = p.Data
	case SettingsType:
		err = xml.Unmarshal(p.Data, &b.Settings)
	case PresenceType:
		err = errors.Join(xml.Unmarshal(p.Data, &b.Presence), xml.Unmarshal(p.Data, &b.Holdings))
	}
	if err != nil {
		return fmt.Errorf("the %s part is malformed", p.Type)
	}
	return nil
}

func (b *Body) addTargets(data []byte) error {
	var list resourceLists
	if err := xml.Unmarshal(data, &list); err != nil {
		return err
	}
	for _, entry := range list.Entries {
		uri, err := ParseURI(entry.URI)
		if err != nil {
			return err
		}
		b.Targets = append(b.Targets, uri)
	}
	return nil
}
