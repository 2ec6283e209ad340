package dataflow

import (
	"encoding/binary"
	"slices"
	"time"
)

const (
	// MTU is the largest packet of a dataflow.
	MTU = 1500
	// MaxFrame fits a QUIC datagram on any IPv6 path. A larger packet travels in two halves.
	MaxFrame = 1150
	// Headroom is the size of a frame's header, and the space before each packet that a flow delivers.
	Headroom = 23
	// MaxWhole is the largest packet that travels in one frame.
	MaxWhole = MaxFrame - Headroom

	ackDelayUnit = 10 * time.Microsecond
	// maxAckDelay stands for any longer one too.
	maxAckDelay = 0xffff * ackDelayUnit
)

type kind uint8

const (
	ackOnly kind = iota
	probe
	whole
	firstHalf
	secondHalf
)

// Rank orders paths by preference, the lowest first. The client sets it, and the gateway follows.
type Rank uint8

// Draining is the rank of a path that is about to go, and so gets no new packets.
const Draining Rank = 15

// header starts every frame. All but ackOnly frames are numbered on their path, and ask for an acknowledgement.
type header struct {
	kind   kind
	rank   Rank
	number uint32
	// acked is the highest number that has arrived, received how many have, and ackDelay how long ago the highest did.
	acked, received uint32
	ackDelay        time.Duration
	// sequence numbers the packets of a dataflow across its paths.
	sequence uint64
}

var be = binary.BigEndian

func (h *header) appendTo(frame []byte) []byte {
	frame = append(frame, byte(h.rank)<<4|byte(h.kind))
	frame = be.AppendUint32(be.AppendUint32(be.AppendUint32(frame, h.number), h.acked), h.received)
	frame = be.AppendUint16(frame, uint16(min(h.ackDelay, maxAckDelay)/ackDelayUnit))
	return be.AppendUint64(frame, h.sequence)
}

func parseHeader(frame []byte) (header, bool) {
	if len(frame) < Headroom || len(frame) > MaxFrame {
		return header{}, false
	}
	h := header{
		kind: kind(frame[0] & 0xf), rank: Rank(frame[0] >> 4), number: be.Uint32(frame[1:]), acked: be.Uint32(frame[5:]), received: be.Uint32(frame[9:]),
		ackDelay: time.Duration(be.Uint16(frame[13:])) * ackDelayUnit, sequence: be.Uint64(frame[15:]),
	}
	return h, h.kind <= secondHalf && (h.kind >= whole) == (len(frame) > Headroom)
}

// halves joins the two frames of a packet. A path seldom reorders, so few can be open at once.
type halves [16]struct {
	header header
	frame  *Kept
}

// join takes a half. It returns the packet behind its headroom, or nil while the other half is missing.
func (s *halves) join(h header, frame []byte) *Kept {
	slot := &s[h.sequence%uint64(len(s))]
	other := slot.frame
	if other == nil || slot.header.sequence != h.sequence || slot.header.kind == h.kind {
		other.Release()
		slot.header, slot.frame = h, Keep(frame)
		return nil
	}
	if slot.frame = nil; h.kind == firstHalf {
		other.Bytes = slices.Insert(other.Bytes, Headroom, frame[Headroom:]...)
	} else {
		other.Bytes = append(other.Bytes, frame[Headroom:]...)
	}
	return other
}
