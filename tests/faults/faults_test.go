package faults

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

const (
	// Each run has a lab of its own and the next seed.
	faultsPerRun = 5
	longestFault = 3 * time.Second
)

var (
	faultCount = flag.Int("faults", 10, "how many faults to cause")
	firstSeed  = flag.Int("seed", 1, "the seed of the first run")
)

// run is one lab under load. Its seed fixes the faults and their times, but not how they interleave with the load.
type run struct {
	*rig.Rig
	dice    *rand.Rand
	players []*player
	crashes map[string]*atomic.Int32
}

func TestNothingIsLostUnderSeededFaults(t *testing.T) {
	var survived atomic.Int32
	t.Cleanup(func() { t.Logf("%d of %d faults survived", survived.Load(), *faultCount) })
	for seed, left := *firstSeed, *faultCount; left > 0; seed, left = seed+1, left-faultsPerRun {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			count := min(left, faultsPerRun)
			t.Cleanup(func() {
				if !t.Failed() {
					survived.Add(int32(count))
				}
			})
			lab := rig.Up(t, "--domains", "2", "--multipath", []string{"off", "quic"}[seed%2], "--timer", "T_HOLD_OFF=1s", "--timer", "T_INCOMING_SESSION=2s")
			r := newRun(t, lab, uint64(seed), [2]string{"etcs", "rbc-a"}, [2]string{"ato", "ato-ts"}, [2]string{"tcms", "tcms-ts"})
			r.underLoad(t, count)
			r.check(t)
		})
	}
}

// newRun binds pairs of applications, which accept each session until the test ends.
func newRun(t *testing.T, lab *rig.Rig, seed uint64, pairs ...[2]string) *run {
	r := &run{Rig: lab, dice: rand.New(rand.NewPCG(seed, 0)), crashes: map[string]*atomic.Int32{}}
	for _, node := range r.nodes() {
		r.crashes[node] = new(atomic.Int32)
	}
	for _, names := range pairs {
		near, far := r.newPlayer(t, names[0]), r.newPlayer(t, names[1])
		near.peer, far.peer = far, near
	}
	var listeners sync.WaitGroup
	t.Cleanup(listeners.Wait)
	for _, p := range r.players {
		listeners.Go(func() { assert.NoError(t, p.listen(t.Context())) })
	}
	return r
}

func (r *run) underLoad(t *testing.T, faults int) {
	var callers sync.WaitGroup
	// A call that is still on its way after the last fault gets the rig's patience.
	life, end := context.WithCancel(t.Context())
	defer end()
	busy, rest := context.WithCancel(life)
	for _, p := range r.players {
		if p.app.Place.Gateway == rig.Train || p.app.Place.StaticID == "rbc-a" {
			dice := rand.New(rand.NewPCG(r.dice.Uint64(), 0))
			callers.Go(func() { p.call(life, busy, dice) })
		}
	}
	binder := rand.New(rand.NewPCG(r.dice.Uint64(), 0))
	callers.Go(func() { assert.NoError(t, r.rebind(life, busy, "meter", "ato-ts", binder)) })
	defer rest()
	for range faults {
		pause(life, r.upTo(longestFault))
		r.strike(t)
	}
	rest()
	defer context.AfterFunc(rig.Within(t), end)()
	callers.Wait()
}

func (r *run) newPlayer(t *testing.T, name string) *player {
	node := r.Apps[name].Gateway
	p, gateway := &player{crashes: r.crashes[node]}, r.Gateways[node]
	relayed := gateway
	relayed.API = relay(t, gateway.API, &p.wire)
	r.Gateways[node] = relayed
	p.app, r.Gateways[node] = r.Served(t, name), gateway
	p.sessions, p.seen = map[fffis.SessionID]*entry{}, map[string]sighting{}
	r.players = append(r.players, p)
	return p
}

func (r *run) nodes() []string {
	return []string{rig.Train, rig.HomeGateway, "domain-a", "domain-b", "mpgateway"}
}

func (r *run) upTo(d time.Duration) time.Duration { return time.Duration(r.dice.Int64N(int64(d))) }

func pick[T any](r *run, items ...T) T { return items[r.dice.IntN(len(items))] }

// strike causes one fault and ends it. A third of them meet a border crossing.
func (r *run) strike(t *testing.T) {
	if target := pick(r, rig.Home, rig.ForeignB, rig.ForeignB, "", "", "", "", "", ""); target != "" {
		t.Logf("%s cross to %s", time.Now().Format(time.StampMilli), target)
		r.BeginCrossing(t, target)
		pause(t.Context(), r.upTo(time.Second))
	}
	lasting := r.upTo(longestFault)
	say := func(what string) { t.Logf("%s %s for %s", time.Now().Format(time.StampMilli), what, lasting) }
	switch kind := r.dice.IntN(5); kind {
	case 0:
		link := pick(r, "radio-1", "radio-2")
		say("cut " + link)
		r.Cut(t, link, true)
		pause(t.Context(), lasting)
		r.Cut(t, link, false)
	case 1:
		p := pick(r, r.players...)
		gate := pick(r, &p.stall, &p.wire)
		say(fmt.Sprintf("stall %s, on the wire: %t,", p.app.Place.StaticID, gate == &p.wire))
		gate.Lock()
		pause(t.Context(), lasting)
		gate.Unlock()
	default:
		node := pick(r, r.nodes()...)
		if node == "mpgateway" && len(r.MultipathGateways) == 0 {
			node = rig.Train
		}
		say("kill " + node)
		require.NoError(t, r.Lab.Kill(rig.Within(t), node))
		r.crashes[node].Add(1)
		pause(t.Context(), lasting)
		r.Start(t, node)
	}
}
