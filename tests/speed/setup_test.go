package speed

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/frmcs/frmcs/tests/rig"
)

func BenchmarkSetUpTime(b *testing.B) {
	const count = 15
	for _, multipath := range []string{"off", "quic"} {
		b.Run(multipath, func(b *testing.B) {
			r, engine := up(b, multipath), startEngine(b, b.TempDir())
			etcs, all := newLine(b, r, "etcs", "rbc-a"), append(gateways(b, r), engine.process())
			got := inTurn(func() float64 {
				settle(all...)
				defer etcs.closeAll(b, r)
				return etcs.medianSetUp(b, count)
			}, func() float64 {
				settle(all...)
				return engine.ask("steps", count)
			})
			compare(b, "set-up-ms", got[0], "five-activities", got[1], atMost(1.5))
		})
	}
}

// BenchmarkSetUpRate counts the work that either engine puts off, such as its index of workflows, up to the moment that it is idle again.
func BenchmarkSetUpRate(b *testing.B) {
	const sessions, workflows = 200, 400
	r, engine := up(b, "off"), startEngine(b, b.TempDir())
	etcs, all := newLine(b, r, "etcs", "rbc-a"), append(gateways(b, r), engine.process())
	var cost [2]samples
	sustained := func(side int, count float64, work func()) float64 {
		settle(all...)
		before := processorTime(all...)
		defer func() { cost[side] = append(cost[side], milliseconds(processorTime(all...)-before)/count) }()
		return 1000 * count / timed(func() {
			work()
			settle(all...)
		})
	}
	settle(all...)
	defer profileProcessor(b, r, 5)()
	got := inTurn(func() float64 { return sustained(0, sessions, func() { etcs.setUpMany(b, sessions) }) },
		func() float64 { return sustained(1, workflows, func() { engine.ask("rate", workflows) }) })
	compare(b, "set-ups/s", got[0], "empty-workflows", got[1], atLeast(0.2))
	compare(b, "processor-ms", cost[0], "empty-workflow", cost[1], noGoal)
}

const (
	burstSize = 200
	// etcsLimit is the milliseconds that SUBSET-037-3 6.4.1.2.5 allows a set-up.
	etcsLimit = 5000
)

func inTime(times samples) float64 {
	return float64(len(slices.DeleteFunc(slices.Clone(times), func(ms float64) bool { return ms > etcsLimit })))
}

func BenchmarkBurst(b *testing.B) {
	r := up(b, "off")
	etcs, open := newLine(b, r, "etcs", "rbc-a"), newLine(b, r, "ato", "ato-ts").mustSetUp(b)
	p99 := func(during func()) float64 {
		settle(gateways(b, r)...)
		return through(b, r, open).slowPing(during)
	}
	var timely, last, added samples
	defer profileProcessor(b, r, 5)()
	got := inTurn(func() float64 {
		defer etcs.closeAll(b, r)
		return p99(func() {
			times := etcs.burst(rig.Within(b), burstSize)
			timely, last = append(timely, inTime(times)), append(last, slices.Max(append(times, 0)))
		})
	}, func() float64 { return p99(func() { time.Sleep(etcsLimit * time.Millisecond) }) })
	for round := range got[0] {
		added = append(added, got[0][round]-got[1][round])
	}
	report(b, "of-200-in-5s", timely, atLeast(burstSize))
	report(b, "last-answer-ms", last, noGoal)
	compare(b, "p99-round-trip-ms", got[0], "idle", got[1], noGoal)
	report(b, "p99-added-ms", added, atMost(5))
}

// BenchmarkOverload asks for more than the gateways can set up in time, most of it of a low priority.
func BenchmarkOverload(b *testing.B) {
	const urgent, others = 100, 900
	r := up(b, "off")
	etcs, tcms := newLine(b, r, "etcs", "rbc-a"), newLine(b, r, "tcms", "tcms-ts")
	var opened samples
	timely := inTurn(func() float64 {
		defer etcs.closeAll(b, r)
		defer tcms.closeAll(b, r)
		settle(gateways(b, r)...)
		var crowd sync.WaitGroup
		defer crowd.Wait()
		crowd.Go(func() { opened = append(opened, float64(len(tcms.burst(rig.Within(b), others)))) })
		time.Sleep(time.Second)
		return inTime(etcs.burst(rig.Within(b), urgent))
	})
	report(b, "ETCS-of-100-in-5s", timely[0], atLeast(urgent))
	report(b, "TCMS-of-900-opened", opened, noGoal)
}
