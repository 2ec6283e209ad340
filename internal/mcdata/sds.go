package mcdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"
	"golang.org/x/crypto/cryptobyte"

	"github.com/frmcs/frmcs/internal/sipnet"
)

// Standalone short data over the signalling plane (TS 24.282 9.2.2, clause 15).
const (
	OneToOneSDS RequestType = "one-to-one-sds"
	SDSService              = Service + ".sds"
	// MaxSDSSize is the most that the Service Domain relays, signalling and payload together.
	MaxSDSSize = 8 << 10

	WarningTooLarge    = "203 message too large to send over signalling control plane"
	WarningNoSDSTarget = "204 unable to determine targeted user for one-to-one SDS"

	signallingType = "application/vnd.3gpp.mcdata-signalling"
	payloadType    = "application/vnd.3gpp.mcdata-payload"
	sdsTag         = ";+g.3gpp.mcdata.sds"
)

// AcceptSDS is the headers that ask for a client with short data.
func AcceptSDS() []sip.Header {
	return []sip.Header{
		sipnet.Header("Accept-Contact", "*"+sdsTag+";require;explicit"),
		sipnet.Header("Accept-Contact", `*;+g.3gpp.icsi-ref="`+serviceRef+`.sds";require;explicit`),
	}
}

// The message types and information elements of TS 24.282 15.2.
const (
	sdsMessage, dataPayload, sdsNotification = 0x01, 0x03, 0x05

	inReplyToElement, applicationElement, dispositionElement, payloadElement = 0x21, 0x22, 0x80, 0x78

	askDelivery, askBoth        = 1, 3
	delivered, deliveredAndRead = 2, 4
	textContent                 = 1

	timeSize, uuidSize = 5, 16
)

// SDS is a short message with one text or, if IsReceipt, the notification that the message of that ID was delivered.
type SDS struct {
	Conversation uuid.UUID `json:"conversation"`
	ID           uuid.UUID `json:"id"`
	IsReceipt    bool      `json:"isReceipt,omitempty"`
	WantsReceipt bool      `json:"wantsReceipt,omitempty"`
	Text         string    `json:"text,omitempty"`
}

// Encode returns the two binary parts. A receipt has no payload.
func (s SDS) Encode(now time.Time) (signalling, payload []byte) {
	head := slices.Concat(binary.BigEndian.AppendUint64(nil, uint64(now.Unix()))[8-timeSize:], s.Conversation[:], s.ID[:])
	if s.IsReceipt {
		return append([]byte{sdsNotification, delivered}, head...), nil
	}
	if signalling = append([]byte{sdsMessage}, head...); s.WantsReceipt {
		signalling = append(signalling, dispositionElement|askDelivery)
	}
	payload = binary.BigEndian.AppendUint16([]byte{dataPayload, 1, payloadElement}, uint16(1+len(s.Text)))
	return signalling, append(append(payload, textContent), s.Text...)
}

// ParseSDS reads what Encode writes, and passes over the optional elements that it has no use for.
func ParseSDS(signalling, payload []byte) (s SDS, err error) {
	var kind, disposition uint8
	var conversation, id []byte
	input := cryptobyte.String(signalling)
	ok := input.ReadUint8(&kind) && (kind == sdsMessage || kind == sdsNotification && input.ReadUint8(&disposition))
	if !ok || !input.Skip(timeSize) || !input.ReadBytes(&conversation, uuidSize) || !input.ReadBytes(&id, uuidSize) {
		return s, errors.New("the SDS signalling is malformed, protected, or of another type")
	}
	s = SDS{Conversation: uuid.UUID(conversation), ID: uuid.UUID(id), IsReceipt: kind == sdsNotification}
	if s.IsReceipt {
		if disposition != delivered && disposition != deliveredAndRead {
			return s, fmt.Errorf("the SDS notification has the disposition %d", disposition)
		}
		return s, nil
	}
	for element := uint8(0); input.ReadUint8(&element); {
		skipped := element == inReplyToElement && input.Skip(uuidSize) || element == applicationElement && input.Skip(1)
		if !skipped {
			s.WantsReceipt = element == dispositionElement|askDelivery || element == dispositionElement|askBoth
			break
		}
	}
	s.Text, err = parsePayload(payload)
	return s, err
}

func parsePayload(input cryptobyte.String) (string, error) {
	var kind, count, element, content uint8
	var first cryptobyte.String
	read := input.ReadUint8(&kind) && input.ReadUint8(&count) && input.ReadUint8(&element) && input.ReadUint16LengthPrefixed(&first) && first.ReadUint8(&content)
	if !read || kind != dataPayload || count == 0 || element != payloadElement || content != textContent {
		return "", errors.New("the SDS payload is malformed, or is not text")
	}
	return string(first), nil
}
