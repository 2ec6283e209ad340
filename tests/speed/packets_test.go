package speed

import (
	"testing"
	"time"

	"github.com/frmcs/frmcs/tests/rig"
)

func BenchmarkTCPStream(b *testing.B) {
	r, bare := up(b, "off"), upWithoutGateways(b)
	ours, wireGuard, kernel := session(b, r, "tcms", "tcms-ts"), baseline(b, bare, "wireguard", "tcms", "tcms-ts"), baseline(b, bare, "kernel", "ato", "ato-ts")
	defer profileProcessor(b, r, roundSeconds)()
	got := inTurn(ours.stream, wireGuard.stream, kernel.stream)
	compare(b, "Mbit/s", got[0], "wireguard-go", got[1], atLeast(1.2))
	compare(b, "Mbit/s", got[0], "kernel", got[2], noGoal)
}

func BenchmarkSmallPackets(b *testing.B) {
	r, bare := up(b, "off"), upWithoutGateways(b)
	ours, wireGuard := session(b, r, "tcms", "tcms-ts"), baseline(b, bare, "wireguard", "tcms", "tcms-ts")
	trips := inTurn(ours.roundTrip, wireGuard.roundTrip)
	defer profileProcessor(b, r, roundSeconds)()
	rates := inTurn(ours.smallPackets, wireGuard.smallPackets)
	compare(b, "kpackets/s", rates[0], "wireguard-go", rates[1], atLeast(1))
	compare(b, "round-trip-µs", trips[0], "wireguard-go", trips[1], atMost(1))
}

func BenchmarkQUICStream(b *testing.B) {
	r, bare := up(b, "quic"), upWithoutGateways(b)
	ours, tunnel := session(b, r, "ato", "ato-ts"), baseline(b, bare, "quic", "ato", "ato-ts")
	peer := baselineProgram(b, "peer")
	receiver := start(b, rig.FRMCS, bare.On(rig.HomeGateway, peer, "datagrams", tracksideAddress, trainAddress)...)
	sender := start(b, rig.FRMCS, bare.On(rig.Train, peer, "datagrams", trainAddress, tracksideAddress)...)
	datagrams := func() float64 {
		sender.ask(roundSeconds * time.Second)
		return 8 * receiver.ask(time.Duration(0)) / roundSeconds / 1e6
	}
	defer profileProcessor(b, r, roundSeconds)()
	got := inTurn(ours.stream, datagrams, tunnel.stream)
	compare(b, "Mbit/s", got[0], "quic-go-datagrams", got[1], atLeast(0.7))
	compare(b, "Mbit/s", got[0], "TCP-in-quic-go", got[2], noGoal)
}

// BenchmarkAllocations counts all that the train's process allocates, so the idle engine adds a trace.
func BenchmarkAllocations(b *testing.B) {
	for _, multipath := range []string{"off", "tunnel", "quic"} {
		b.Run(multipath, func(b *testing.B) {
			r := up(b, multipath)
			ours := session(b, r, "ato", "ato-ts")
			packets := func() float64 {
				counters := r.Status(b, rig.Train).Counters
				return float64(counters["packetsSent"] + counters["packetsReceived"])
			}
			got := inTurn(func() float64 {
				forwarded, allocated := packets(), memoryStatistic(b, r, rig.Train, "Mallocs")
				// Reading the statistic allocates too.
				reading := memoryStatistic(b, r, rig.Train, "Mallocs") - allocated
				ours.stream()
				return max(0, memoryStatistic(b, r, rig.Train, "Mallocs")-allocated-2*reading) / (packets() - forwarded)
			})
			report(b, "allocs/packet", got[0], atMost(0.1))
		})
	}
}
