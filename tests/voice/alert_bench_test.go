package voice

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

var located = flag.Int("located", 5000, "how many located users BenchmarkAlert has")

// countdown notes when the last of some events has come.
type countdown struct {
	left atomic.Int64
	done chan time.Time
}

func (c *countdown) count() {
	if c.left.Add(-1) == 0 {
		c.done <- time.Now()
	}
}

func (c *countdown) wait(b *testing.B) time.Time {
	select {
	case at := <-c.done:
		return at
	case <-rig.Within(b).Done():
		require.FailNow(b, "some participants were not reached", "%d", c.left.Load())
		return time.Time{}
	}
}

func medianMillis(times []time.Duration) float64 {
	slices.Sort(times)
	return times[len(times)/2].Seconds() * 1000
}

// BenchmarkAlert times a driver's REC until its last participant has the alert, and until the last is in the voice call.
// Each user is a whole client with a TLS connection of its own, and goes on reporting its location.
func BenchmarkAlert(b *testing.B) {
	d := newDomain(b, *located, railway)
	d.start()
	alerted, connected := &countdown{done: make(chan time.Time, 1)}, &countdown{done: make(chan time.Time, 1)}
	notify := func(event pttclient.Event) {
		switch event.Kind {
		case pttclient.Alerted:
			alerted.count()
		case pttclient.Connected:
			connected.count()
		}
	}
	start := func(account, alias string) *lab.Terminal {
		profile := d.profile(account)
		profile.Aliases = []fffis.RemoteID{fffis.RemoteID(alias)}
		return lab.StartTerminal(b.Context(), pttclient.Config{Profile: profile, Notify: notify})
	}
	controller, trains := start("desk-1", "controller.west"), make([]*lab.Terminal, *located)
	var entering errgroup.Group
	entering.SetLimit(8)
	for i := range trains {
		entering.Go(func() error {
			ctx, cancel := context.WithTimeout(b.Context(), time.Minute)
			defer cancel()
			trains[i] = start(fmt.Sprint("cab-", i+1), fmt.Sprint("driver.", i+1))
			return trains[i].MoveTo(ctx, mcptt.At(latitude, east))
		})
	}
	require.NoError(b, entering.Wait())
	require.Equal(b, *located, d.status().Located)

	var baseline float64
	for _, participants := range []int{10, 100, 500} {
		// The controller is one of them.
		for _, train := range trains[:participants-1] {
			require.NoError(b, train.MoveTo(d.within(), mcptt.At(latitude, station)))
		}
		b.Run(fmt.Sprint("participants=", participants), func(b *testing.B) {
			var toAlert, toVoice []time.Duration
			for b.Loop() {
				alerted.left.Store(int64(participants))
				connected.left.Store(int64(participants))
				began := time.Now()
				group, err := trains[0].Call(d.within(), pttclient.Setup{Criteria: rec})
				require.NoError(b, err)
				toAlert, toVoice = append(toAlert, alerted.wait(b).Sub(began)), append(toVoice, connected.wait(b).Sub(began))
				require.NoError(b, controller.End(d.within(), group))
				for _, train := range trains[:participants-1] {
					require.NoError(b, train.Until(d.within(), func(s state) bool { return len(s.Calls) == 0 }))
				}
				// The answers to the last requests, and the end of the workflow, must not count for the next round.
				time.Sleep(200 * time.Millisecond)
			}
			median := medianMillis(toAlert)
			if participants == 10 {
				baseline = median
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median, "ms-to-alert")
			b.ReportMetric(toAlert[len(toAlert)-1].Seconds()*1000, "ms-slowest-alert")
			b.ReportMetric(medianMillis(toVoice), "ms-to-voice")
			if baseline > 0 {
				b.ReportMetric(median/baseline, "times-10")
			}
		})
	}
}
