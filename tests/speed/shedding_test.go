package speed

import (
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// The engine is cut off, so the queue fills whatever the speed of the machine.
func TestATPPassesAQueueOfOtherSetUpsAndThoseAreShed(t *testing.T) {
	const crowd = 200
	r := rig.UpAtHome(t, "--multipath", "off")
	etcs, tcms := newLine(t, r, "etcs", "rbc-a"), newLine(t, r, "tcms", "tcms-ts")
	r.Cut(t, "engine", true)
	refusals := make(chan error, crowd)
	var asking sync.WaitGroup
	defer asking.Wait()
	for range crowd {
		asking.Go(func() {
			// The few that have a place fail for the engine's sake.
			if _, err := tcms.setUp(rig.Within(t)); err != nil && strings.Contains(err.Error(), "the gateway is overloaded") {
				refusals <- err
			}
		})
	}
	r.AwaitCounter(t, rig.Train, "setUpsWaiting", crowd*2/3)
	asking.Go(func() { _, _ = etcs.setUp(rig.Within(t)) })
	rig.Eventually(t, "ETCS has its place", func() bool { return len(r.Application(t, "etcs").Sessions) == 1 })
	require.NotZero(t, r.Status(t, rig.Train).Counters["setUpsWaiting"], "those that came before it still wait")

	r.AwaitCounter(t, rig.Train, "setUpsShed", 1)
	rig.RequireRefusal(t, <-refusals, http.StatusServiceUnavailable, fffis.MCXEndpointNotReachable)
	r.Cut(t, "engine", false)
	rig.Carries(t, etcs.mustSetUp(t))
}
