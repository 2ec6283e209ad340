package dataflow

import "time"

// outgoing is the frames of one turn: two for a large packet, none if there is nothing to send.
type outgoing struct {
	frames [2][]byte
	count  int
}

func (p *Path) transmit() {
	defer p.Close()
	var out outgoing
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		p.flow.mu.Lock()
		wait := p.composeLocked(time.Now(), &out)
		p.sending = out.count > 0
		if len(p.flow.shared.items) > 0 && p.sending {
			// Another path may have yielded to this one.
			p.flow.wakeLocked()
		}
		p.flow.mu.Unlock()
		for _, frame := range out.frames[:out.count] {
			if p.carrier.Send(frame) != nil {
				return
			}
		}
		if out.count > 0 {
			continue
		}
		if timer.Stop(); wait > 0 {
			timer.Reset(wait)
		}
		select {
		case <-p.woken:
		case <-timer.C:
		case <-p.done:
			return
		}
	}
}

// composeLocked fills out, or returns how long to wait for something to be due. Zero waits for a wake-up.
func (p *Path) composeLocked(now time.Time, out *outgoing) (wait time.Duration) {
	if out.count = 0; p.closedLocked() {
		return 0
	}
	item, wait := p.takeLocked(now)
	var packet []byte
	if item.packet != nil {
		defer item.packet.Release()
		packet = item.packet.Bytes
	}
	switch size := len(packet); {
	case size > MaxWhole:
		p.frameLocked(now, out, firstHalf, item.sequence, packet[:size/2])
		p.frameLocked(now, out, secondHalf, item.sequence, packet[size/2:])
	case size > 0:
		p.frameLocked(now, out, whole, item.sequence, packet)
	case p.probeDue:
		p.frameLocked(now, out, probe, 0, nil)
	case p.unacked > 0 && !p.ackAt.After(now):
		p.frameLocked(now, out, ackOnly, 0, nil)
	case p.unacked > 0:
		wait = least(wait, p.ackAt.Sub(now))
	}
	return wait
}

// takeLocked numbers a shared packet only now, so that one dropped from the queue leaves no gap to wait for.
func (p *Path) takeLocked(now time.Time) (item queued, wait time.Duration) {
	f, source := p.flow, &p.own
	if len(source.items) == 0 {
		if source = &f.shared; len(source.items) == 0 || !f.usesLocked(p) || f.yieldsLocked(p, now) {
			return item, 0
		}
	}
	if room, wait := p.window.allows(now, p.meter.inFlight); !room {
		return item, wait
	}
	if item = source.pop(); item.sequence == 0 {
		item.sequence = f.nextSequenceLocked()
	}
	p.packets++
	p.window.pace(now, len(item.packet.Bytes), p.meter.rtt)
	return item, 0
}

func (p *Path) frameLocked(now time.Time, out *outgoing, kind kind, sequence uint64, payload []byte) {
	h := header{kind: kind, rank: p.rank, acked: p.highest, received: p.arrived, ackDelay: now.Sub(p.highestAt), sequence: sequence}
	if p.unacked = 0; kind != ackOnly {
		if len(p.meter.flight.items) == 0 {
			p.checker.Reset(p.meter.rtt + doubtInterval)
		}
		h.number, p.probeDue = p.meter.send(now, Headroom+len(payload)), false
	}
	out.frames[out.count] = append(h.appendTo(out.frames[out.count][:0]), payload...)
	out.count++
}
