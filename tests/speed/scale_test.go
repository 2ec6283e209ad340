package speed

import (
	"flag"
	"fmt"
	"testing"

	"github.com/frmcs/frmcs/tests/rig"
)

var mostSessions = flag.Int("sessions", 5000, "how many sessions BenchmarkScale ends with; it starts with a tenth")

// load is the figures of a Trackside Gateway that holds some sessions.
type load struct {
	sessions                                       int
	perPacket, perSetUp, toPacket, toService, held samples
}

// BenchmarkScale has one train stand for many. The gateway with a tenth of the sessions is the baseline.
// Each size has its own lab, so that the two are measured in turn.
func BenchmarkScale(b *testing.B) {
	const setUps = 40
	loads := []*load{{sessions: *mostSessions / 10}, {sessions: *mostSessions}}
	var steps, crashes []func() float64
	var all []process
	for _, l := range loads {
		r := up(b, "off")
		for node, name := range map[string]string{rig.Train: "etcs", rig.HomeGateway: "rbc-a"} {
			id := fmt.Sprintf("staticId:    %q", name)
			r.Reconfigure(b, node, id, id+"\nmaxSessions: 10000")
		}
		etcs, ato, trackside := newLine(b, r, "etcs", "rbc-a"), newLine(b, r, "ato", "ato-ts"), processOf(b, r, rig.HomeGateway)
		all = append(all, gateways(b, r)...)
		etcs.setUpMany(b, l.sessions-1)
		last := etcs.mustSetUp(b)
		steps = append(steps, func() float64 {
			settle(all...)
			l.held = append(l.held, trackside.residentMiB())
			before, packets := trackside.processorTime(), r.Status(b, rig.HomeGateway).Counters["packetsReceived"]
			through(b, r, last).stream()
			used := trackside.processorTime() - before
			l.perPacket = append(l.perPacket, float64(used)/float64(r.Status(b, rig.HomeGateway).Counters["packetsReceived"]-packets))
			settle(all...)
			before = trackside.processorTime()
			ato.setUpMany(b, setUps)
			settle(all...)
			l.perSetUp = append(l.perSetUp, milliseconds(trackside.processorTime()-before)/setUps)
			ato.closeAll(b, r)
			return 0
		})
		crashes = append(crashes, func() float64 {
			profile(b, r, "heap")()
			toPacket, toService := restart(b, r, rig.HomeGateway, last)
			l.toPacket, l.toService = samples{toPacket}, samples{toService}
			if held := len(r.Application(b, "rbc-a").Sessions); held != l.sessions {
				b.Errorf("%d of %d sessions came back", held, l.sessions)
			}
			r.PowerOff()
			return 0
		})
	}
	inTurn(steps...)
	for _, crash := range crashes {
		crash()
	}
	few, many := loads[0], loads[1]
	name := fmt.Sprint(few.sessions, "-sessions")
	compare(b, "ns/packet", many.perPacket, name, few.perPacket, atMost(1.2))
	compare(b, "processor-ms/set-up", many.perSetUp, name, few.perSetUp, atMost(1.2))
	compare(b, "resident-MiB", many.held, name, few.held, noGoal)
	report(b, "KiB/session", samples{1024 * (many.held.median() - few.held.median()) / float64(many.sessions-few.sessions)}, atMost(100))
	compare(b, "first-packet-ms", many.toPacket, name, few.toPacket, atMost(10))
	compare(b, "recovery-ms", many.toService, name, few.toService, atMost(10))
}
