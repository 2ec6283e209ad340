package speed

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// atOnce is how many set-ups are under way where a rate is measured, as many as the bare engine's workflows.
const atOnce = 16

// line is an application on the train, and one at the trackside that accepts every session at once.
type line struct {
	caller, callee *lab.App

	mu   sync.Mutex
	open []fffis.SessionID
}

func newLine(t testing.TB, r *rig.Rig, from, to string) *line {
	l := &line{caller: r.Served(t, from), callee: r.Served(t, to)}
	l.acceptAll(t)
	return l
}

// acceptAll lasts as long as the callee's event stream.
func (l *line) acceptAll(t testing.TB) {
	go func(ctx context.Context) {
		for event, err := l.callee.Next(ctx); err == nil; event, err = l.callee.Next(ctx) {
			if offer := event.IncomingSession; offer != nil {
				// The caller learns of a failure.
				go func() { _ = l.callee.Accept(ctx, offer.SessionID, l.callee.Place.IPv4) }()
			}
		}
	}(t.Context())
}

// setUp takes from the POST to the final answer.
func (l *line) setUp(ctx context.Context) (*lab.Session, error) {
	success, err := l.caller.Open(ctx, l.caller.Request(l.callee.Place.RemoteID, l.caller.Place.IPv4))
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open = append(l.open, success.SessionID)
	return &lab.Session{Caller: l.caller, Callee: l.callee, CallerID: success.SessionID, Destination: success.DestApplicationIPAddress.Addr, Accepted: l.callee.Place.IPv4}, nil
}

func (l *line) mustSetUp(t testing.TB) *lab.Session {
	s, err := l.setUp(rig.Within(t))
	require.NoError(t, err)
	return s
}

// medianSetUp is in milliseconds, over sessions that are opened one after another.
func (l *line) medianSetUp(t testing.TB, count int) float64 {
	times := make(samples, count)
	for i := range times {
		times[i] = timed(func() { l.mustSetUp(t) })
	}
	return times.median()
}

// setUpMany returns the set-ups a second.
func (l *line) setUpMany(t testing.TB, count int) float64 {
	var group errgroup.Group
	group.SetLimit(atOnce)
	return 1000 * float64(count) / timed(func() {
		for range count {
			group.Go(func() error {
				_, err := l.setUp(t.Context())
				return err
			})
		}
		require.NoError(t, group.Wait())
	})
}

// burst asks for sessions all at once, and returns the milliseconds of those that opened.
func (l *line) burst(ctx context.Context, count int) (times samples) {
	var mu sync.Mutex
	var asking sync.WaitGroup
	start := time.Now()
	for range count {
		asking.Go(func() {
			if _, err := l.setUp(ctx); err == nil {
				mu.Lock()
				defer mu.Unlock()
				times = append(times, milliseconds(time.Since(start)))
			}
		})
	}
	asking.Wait()
	return times
}

// closeAll returns once the callee's gateway has let go too.
func (l *line) closeAll(t testing.TB, r *rig.Rig) {
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, id := range l.open {
		group.Go(func() error { return l.caller.CloseSession(t.Context(), id) })
	}
	assert.NoError(t, group.Wait())
	l.open = nil
	rig.Eventually(t, "the callee has no session", func() bool { return len(r.Application(t, l.callee.Place.Host).Sessions) == 0 })
}

// settle waits until the engines have worked off what a round has left, so that the next round is not charged with it.
func settle(processes ...process) {
	const window, idleBelow, most = 100 * time.Millisecond, 5 * time.Millisecond, 300
	for range most {
		before := processorTime(processes...)
		if time.Sleep(window); processorTime(processes...)-before < idleBelow {
			return
		}
	}
}

func processorTime(processes ...process) (total time.Duration) {
	for _, p := range processes {
		total += p.processorTime()
	}
	return total
}

func gateways(b *testing.B, r *rig.Rig) []process {
	return []process{processOf(b, r, rig.Train), processOf(b, r, rig.HomeGateway)}
}
