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

const (
	sdpType      = "application/sdp"
	infoType     = "application/vnd.3gpp.mcdata-info+xml"
	listType     = "application/resource-lists+xml"
	settingsType = "application/poc-settings+xml"
	// PresenceType is what a SUBSCRIBE for aliases accepts.
	PresenceType = "application/pidf+xml"

	maxParts = 16
)

// Body is the parts of a SIP body. Parts of other types are ignored.
type Body struct {
	Media    *Media
	Info     *Info
	Targets  []schemas.SIPURI
	Settings *Settings
	Presence *Presence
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

type part struct {
	mediaType string
	data      []byte
}

func xmlPart[T any](mediaType string, document T) part {
	// These documents hold only strings, numbers and booleans, which always encode.
	data, _ := xml.Marshal(document)
	return part{mediaType, append([]byte(xml.Header), data...)}
}

func (b Body) parts() (parts []part) {
	if b.Media != nil {
		parts = append(parts, part{sdpType, b.Media.sdp()})
	}
	if b.Info != nil {
		parts = append(parts, xmlPart(infoType, infoDocument{Params: *b.Info}))
	}
	if len(b.Targets) > 0 {
		var list resourceLists
		for _, target := range b.Targets {
			list.Entries = append(list.Entries, resourceEntry{string(target)})
		}
		parts = append(parts, xmlPart(listType, list))
	}
	if b.Settings != nil {
		parts = append(parts, xmlPart(settingsType, b.Settings))
	}
	if b.Presence != nil {
		parts = append(parts, xmlPart(PresenceType, b.Presence))
	}
	if b.Signalling != nil {
		parts = append(parts, part{signallingType, b.Signalling})
	}
	if b.Payload != nil {
		parts = append(parts, part{payloadType, b.Payload})
	}
	return parts
}

// With gives a message a body.
func With[M sip.Message](message M, body Body) M {
	parts := body.parts()
	if len(parts) == 0 {
		return message
	}
	whole := parts[0]
	if len(parts) > 1 {
		var buffer bytes.Buffer
		writer := multipart.NewWriter(&buffer)
		for _, p := range parts {
			// Writes to a buffer do not fail.
			content, _ := writer.CreatePart(textproto.MIMEHeader{"Content-Type": {p.mediaType}})
			_, _ = content.Write(p.data)
		}
		_ = writer.Close()
		whole = part{"multipart/mixed;boundary=" + writer.Boundary(), buffer.Bytes()}
	}
	message.AppendHeader(sipnet.Header("Content-Type", whole.mediaType))
	message.SetBody(whole.data)
	return message
}

// BodyOf reads a message's body. Its errors quote nothing that may be a token.
func BodyOf(message sip.Message) (Body, error) {
	return ParseBody(cmp.Or(sipnet.Value(message, "Content-Type"), sipnet.Value(message, "c")), message.Body())
}

// ParseBody reads a body of a content type.
func ParseBody(contentType string, data []byte) (Body, error) {
	var body Body
	if len(data) == 0 {
		return body, nil
	}
	mediaType, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		return body, errors.New("the Content-Type is malformed")
	}
	if mediaType != "multipart/mixed" {
		err := body.add(part{mediaType, data})
		return body, err
	}
	reader := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for range maxParts {
		next, err := reader.NextRawPart()
		// Only the bare value marks the proper end; a cut-off body wraps it.
		if err == io.EOF { //nolint:errorlint // See above.
			return body, nil
		}
		var p part
		if err == nil {
			p.mediaType, _, _ = mime.ParseMediaType(next.Header.Get("Content-Type"))
			p.data, err = io.ReadAll(next)
		}
		if err != nil {
			return body, errors.New("the multipart body is malformed")
		}
		if err := body.add(p); err != nil {
			return body, err
		}
	}
	return body, fmt.Errorf("the body has %d parts or more", maxParts)
}

func (b *Body) add(p part) (err error) {
	switch p.mediaType {
	case sdpType:
		b.Media, err = parseMedia(p.data)
		return err
	case infoType:
		var document infoDocument
		err = xml.Unmarshal(p.data, &document)
		b.Info = &document.Params
	case listType:
		err = b.addTargets(p.data)
	case signallingType:
		b.Signalling = p.data
	case payloadType:
		b.Payload = p.data
	case settingsType:
		err = xml.Unmarshal(p.data, &b.Settings)
	case PresenceType:
		err = xml.Unmarshal(p.data, &b.Presence)
	}
	if err != nil {
		return fmt.Errorf("the %s part is malformed", p.mediaType)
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
