package tunnel

import "sync/atomic"

// Counters are totals of packets since the plane started.
type Counters struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
	// Malformed packets had a broken GRE or IP header, or could not be translated.
	Malformed uint64 `json:"malformed"`
	// NoSession packets came from an application but matched no session.
	NoSession uint64 `json:"noSession"`
	// WrongPeer datagrams reached a tunnel's port from somewhere other than its peer.
	WrongPeer uint64 `json:"wrongPeer"`
	// WrongAddress packets carried addresses other than their session's.
	WrongAddress uint64 `json:"wrongAddress"`
	TooBig       uint64 `json:"tooBig"`
	// Undeliverable packets were refused by the kernel: no route, or a full buffer.
	Undeliverable uint64 `json:"undeliverable"`
}

type counters struct {
	sent, received, malformed, noSession, wrongPeer, wrongAddress, tooBig, undeliverable atomic.Uint64
}

// Counters returns the totals.
func (p *Plane) Counters() Counters {
	c := &p.count
	return Counters{
		Sent: c.sent.Load(), Received: c.received.Load(), Malformed: c.malformed.Load(), NoSession: c.noSession.Load(),
		WrongPeer: c.wrongPeer.Load(), WrongAddress: c.wrongAddress.Load(), TooBig: c.tooBig.Load(), Undeliverable: c.undeliverable.Load(),
	}
}
