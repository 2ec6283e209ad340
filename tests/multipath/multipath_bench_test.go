package multipath

import (
	"io"
	"math"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/tests/rig"
)

// docs/multipath.md has the command for these, their method and their figures.

const (
	linkRate = 20
	// The kernel's congestion control remembers the unshaped link for 10 s.
	warmUpTime, measureTime = 15 * time.Second, 20 * time.Second
)

// shaped starts a lab whose radios have these round trips.
func shaped(b *testing.B, fifo bool, roundTrips []time.Duration, flags ...string) *rig.Rig {
	r := rig.UpIn(b, b.TempDir(), append(flags, "--domains", "1")...)
	for i, roundTrip := range roundTrips {
		r.Shape(b, []string{radio1, radio2}[i], control.Shape{Delay: roundTrip / 2, Rate: linkRate, FIFO: fifo})
	}
	return r
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// upload fills a session with one TCP stream, and returns a way to measure it for measureTime, in Mbit/s.
func upload(b *testing.B, r *rig.Rig) (measure func() float64) {
	session := rig.Call(b, r.Served(b, "tcms"), r.Served(b, "tcms-ts"))
	listener, err := r.Listen(rig.Within(b), "tcms-ts", netip.AddrPortFrom(session.Accepted, 7000).String())
	require.NoError(b, err)
	defer listener.Close()
	sender := r.Dial(b, "tcms", "tcp", netip.AddrPortFrom(session.Destination, 7000))
	receiver, err := listener.Accept()
	require.NoError(b, err)
	b.Cleanup(func() { _ = receiver.Close() })
	var received atomic.Int64
	go func() {
		for block, err := make([]byte, 64<<10), error(nil); err == nil; {
			_, err = sender.Write(block)
		}
	}()
	go func() {
		for err := error(nil); err == nil; {
			var n int64
			n, err = io.CopyN(io.Discard, receiver, 16<<10)
			received.Add(n)
		}
	}()
	time.Sleep(warmUpTime)
	return func() float64 {
		before := received.Load()
		time.Sleep(measureTime)
		return float64(received.Load()-before) * 8 / 1e6 / measureTime.Seconds()
	}
}

func BenchmarkMultipathSwitchingGap(b *testing.B) {
	const roundTrip, cuts = 40 * time.Millisecond, 9
	r := shaped(b, false, []time.Duration{roundTrip, roundTrip})
	session := rig.Call(b, r.Served(b, "ato"), r.Served(b, "ato-ts"))
	var gaps []time.Duration
	for range cuts {
		flow := thousandASecond(b, session)
		require.NoError(b, flow.AwaitAfter(rig.Within(b), 1000))
		r.Cut(b, radio1, true)
		require.NoError(b, flow.AwaitAfter(rig.Within(b), 1000))
		gaps = append(gaps, flow.Stop().LongestGap)
		r.Cut(b, radio1, false)
		r.AwaitPath(b, "ato", radio1, machines.PathUp)
	}
	slices.Sort(gaps)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(milliseconds(gaps[cuts/2]), "median-ms")
	b.ReportMetric(milliseconds(gaps[cuts-1]), "worst-ms")
	b.ReportMetric(float64(gaps[cuts/2])/float64(roundTrip), "median/rtt")
}

func BenchmarkMultipathSplitting(b *testing.B) {
	both := []time.Duration{20 * time.Millisecond, 60 * time.Millisecond}
	throughput := func(roundTrips []time.Duration, flags ...string) float64 {
		r := shaped(b, false, roundTrips, flags...)
		defer r.PowerOff()
		return upload(b, r)()
	}
	bare, one := throughput(both[:1], "--multipath", "off"), throughput(both[:1], "--radios", "1")
	quic, mptcp := throughput(both), throughput(both, "--multipath", "mptcp")
	b.ReportMetric(0, "ns/op")
	for unit, value := range map[string]float64{
		"bare-Mbit/s": bare, "one-Mbit/s": one, "quic-Mbit/s": quic, "mptcp-Mbit/s": mptcp, "quic/one": quic / one, "quic/bare": quic / bare, "mptcp/bare": mptcp / bare,
	} {
		b.ReportMetric(value, unit)
	}
}

func BenchmarkMultipathATPUnderLoad(b *testing.B) {
	for name, fifo := range map[string]bool{"qos": false, "fifo": true} {
		b.Run(name, func(b *testing.B) {
			r := shaped(b, fifo, []time.Duration{40 * time.Millisecond}, "--radios", "1")
			session := rig.Call(b, r.Served(b, "etcs"), r.Served(b, "rbc-a"))
			p99 := func(during func()) float64 {
				flow := rig.StartFlow(b, session)
				during()
				return percentile99(flow.Stop())
			}
			idle := p99(func() { time.Sleep(measureTime) })
			measure, bulk := upload(b, r), 0.0
			loaded := p99(func() { bulk = measure() })
			b.ReportMetric(0, "ns/op")
			for unit, value := range map[string]float64{"idle-p99-ms": idle, "loaded-p99-ms": loaded, "added-ms": loaded - idle, "loaded/idle": loaded / idle, "tcms-Mbit/s": bulk} {
				b.ReportMetric(value, unit)
			}
		})
	}
}

// percentile99 counts a lost packet as later than any.
func percentile99(tally lab.Tally) float64 {
	if at := tally.Sent * 99 / 100; at < len(tally.RoundTrips) {
		return milliseconds(tally.RoundTrips[at])
	}
	return math.Inf(1)
}
