// Package floor is MCPTT floor control (3GPP TS 24.380): its messages, and the server's arbitration.
package floor

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pion/rtcp"

	"github.com/frmcs/frmcs/schemas"
)

// Kind is a message's RTCP subtype (table 8.2.2.1-1).
type Kind uint8

// The messages in use.
const (
	Request         Kind = 0
	Granted         Kind = 1
	Taken           Kind = 2
	Deny            Kind = 3
	Release         Kind = 4
	Idle            Kind = 5
	Revoke          Kind = 6
	PositionRequest Kind = 8
	PositionInfo    Kind = 9
	Ack             Kind = 10
)

// Cause says why a request is denied (8.2.6.2) or the floor revoked (8.2.10.2).
type Cause uint16

// The causes in use.
const (
	AnotherTalks Cause = 1
	Alone        Cause = 3
	QueueFull    Cause = 7

	TooLong      Cause = 2
	NoPermission Cause = 3
	Preempted    Cause = 4
)

// NotQueued is the position of a client that does not wait.
const NotQueued = 254

// Message has the fields of all kinds. Each kind carries only its own.
type Message struct {
	Kind     Kind
	WantsAck bool
	// SSRC is the sender's, and TalkerSSRC that of whoever has the floor.
	SSRC, TalkerSSRC uint32
	// Priority is zero in a request that names none.
	Priority, Position uint8
	// Duration is in seconds. Sequence counts Taken and Idle.
	Duration, Sequence uint16
	Cause              Cause
	Talker, Alias      schemas.SIPURI
	// Acknowledged is the kind that an Ack is for, and FromServer says who sends it.
	Acknowledged Kind
	FromServer   bool
}

// The field ids of table 8.2.3.1-2.
const (
	priorityField, durationField, causeField, queueField, talkerField, permissionField = 0, 1, 2, 3, 4, 5
	sequenceField, sourceField, typeField, indicatorField, ssrcField, aliasField       = 8, 10, 12, 13, 14, 17
	// firstLongField and those after it have a length of two octets.
	firstLongField = 192
)

const (
	appName = "MCPT"
	ackBit  = 0x10
	// indicator marks a normal call with queueing. A REC is one too (FIS 4.3.6.1.5).
	indicator         = 0x8400
	controllingSource = 2
)

type fields []byte

func (f fields) add(id byte, value ...byte) fields {
	if len(value) == 0 || len(value) > 255 {
		return f
	}
	f = append(append(f, id, byte(len(value))), value...)
	return append(f, make([]byte, -len(f)&3)...)
}

func (f fields) number(id byte, value uint16) fields { return f.add(id, byte(value>>8), byte(value)) }

func (f fields) ssrc(ssrc uint32) fields {
	return f.add(ssrcField, append(binary.BigEndian.AppendUint32(nil, ssrc), 0, 0)...)
}

// Marshal writes the RTCP APP packet.
func (m Message) Marshal() []byte {
	var f fields
	switch m.Kind {
	case Request:
		if m.Priority != 0 {
			f = f.add(priorityField, m.Priority, 0)
		}
	case Granted:
		f = f.number(durationField, m.Duration).ssrc(m.TalkerSSRC).add(priorityField, m.Priority, 0)
	case Taken:
		f = f.add(talkerField, []byte(m.Talker)...).number(permissionField, 1).number(sequenceField, m.Sequence).ssrc(m.TalkerSSRC).add(aliasField, []byte(m.Alias)...)
	case Deny, Revoke:
		f = f.number(causeField, uint16(m.Cause))
	case Idle:
		f = f.number(sequenceField, m.Sequence)
	case PositionInfo:
		f = f.add(queueField, m.Position, m.Priority)
	case Ack:
		f = f.number(sourceField, map[bool]uint16{true: controllingSource}[m.FromServer]).add(typeField, byte(m.Acknowledged), 0)
	}
	if m.Kind != Ack && m.Kind != PositionRequest {
		f = f.number(indicatorField, indicator)
	}
	packet := rtcp.ApplicationDefined{SubType: uint8(m.Kind), SSRC: m.SSRC, Name: appName, Data: f}
	if m.WantsAck {
		packet.SubType |= ackBit
	}
	// It fails only for a name or a size that no message has.
	data, _ := packet.Marshal()
	return data
}

var errMalformed = errors.New("the packet is not a floor control message")

// Parse reads the floor control messages of a datagram, which may be a compound packet.
func Parse(datagram []byte) (messages []Message, err error) {
	for len(datagram) > 0 {
		var header rtcp.Header
		err := header.Unmarshal(datagram)
		size := 4 * (int(header.Length) + 1)
		if err != nil || size > len(datagram) {
			return nil, errMalformed
		}
		var packet rtcp.ApplicationDefined
		if header.Type == rtcp.TypeApplicationDefined && packet.Unmarshal(datagram[:size]) == nil && packet.Name == appName {
			m := Message{Kind: Kind(packet.SubType &^ ackBit), WantsAck: packet.SubType&ackBit != 0, SSRC: packet.SSRC}
			if err := m.readFields(packet.Data); err != nil {
				return nil, err
			}
			messages = append(messages, m)
		}
		datagram = datagram[size:]
	}
	return messages, nil
}

func (m *Message) readFields(data []byte) error {
	for len(data) >= 4 {
		id, start, length := data[0], 2, int(data[1])
		if id >= firstLongField {
			start, length = 3, int(binary.BigEndian.Uint16(data[1:]))
		}
		if start+length > len(data) {
			return errMalformed
		}
		m.readField(id, data[start:start+length])
		data = data[min(len(data), (start+length+3)&^3):]
	}
	return nil
}

func (m *Message) readField(id byte, value []byte) {
	// A value that is too short reads as zeros.
	padded := slices.Concat(value, make([]byte, 4))
	switch number := binary.BigEndian.Uint16(padded); id {
	case priorityField:
		m.Priority = padded[0]
	case durationField:
		m.Duration = number
	case causeField:
		m.Cause = Cause(number)
	case queueField:
		m.Position, m.Priority = padded[0], padded[1]
	case talkerField:
		m.Talker = schemas.SIPURI(value)
	case sequenceField:
		m.Sequence = number
	case sourceField:
		m.FromServer = number != 0
	case typeField:
		m.Acknowledged = Kind(padded[0] &^ ackBit)
	case ssrcField:
		m.TalkerSSRC = binary.BigEndian.Uint32(padded)
	case aliasField:
		m.Alias = schemas.SIPURI(value)
	}
}
