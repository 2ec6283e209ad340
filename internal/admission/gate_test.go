package admission

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const atp, bulk schemas.DSCP = 38, 12

type outcome struct {
	id  fffis.SessionID
	err error
}

// crowd is a gate whose places are all taken.
type crowd struct {
	Gate
	outcomes chan outcome
}

func inCrowd(t *testing.T, test func(*testing.T, *crowd)) {
	synctest.Test(t, func(t *testing.T) {
		c := &crowd{outcomes: make(chan outcome, 2*maxWaiting)}
		for i := range places {
			require.NoError(t, c.Enter(t.Context(), numbered("holder", i), bulk))
		}
		test(t, c)
	})
}

func numbered(name string, i int) fffis.SessionID { return fffis.SessionID(fmt.Sprint(name, i)) }

func (c *crowd) ask(ctx context.Context, id fffis.SessionID, rank schemas.DSCP) {
	go func() { c.outcomes <- outcome{id, c.Enter(ctx, id, rank)} }()
	synctest.Wait()
}

func TestAHigherRankGoesFirstAndWithinARankTheOldest(t *testing.T) {
	inCrowd(t, func(t *testing.T, c *crowd) {
		for i, rank := range []schemas.DSCP{bulk, atp, bulk, 46, atp} {
			c.ask(t.Context(), numbered("", i), rank)
		}
		leaving := numbered("holder", 0)
		for _, next := range []fffis.SessionID{"3", "1", "4", "0", "2"} {
			require.Empty(t, c.outcomes)
			c.Leave(leaving)
			// A second call frees nothing more.
			c.Leave(leaving)
			synctest.Wait()
			require.Equal(t, outcome{id: next}, <-c.outcomes)
			leaving = next
		}
	})
}

func TestAFullQueueShedsTheNewestOfTheLowestRank(t *testing.T) {
	inCrowd(t, func(t *testing.T, c *crowd) {
		requireShed := func(id fffis.SessionID) {
			got := <-c.outcomes
			require.Equal(t, id, got.id)
			require.ErrorIs(t, got.err, ErrOverloaded)
		}
		for i := range maxWaiting {
			c.ask(t.Context(), numbered("bulk", i), bulk)
		}
		c.ask(t.Context(), "one more", bulk)
		requireShed("one more")
		for i := range maxWaiting {
			c.ask(t.Context(), numbered("atp", i), atp)
			requireShed(numbered("bulk", maxWaiting-1-i))
		}
		c.ask(t.Context(), "late", atp)
		requireShed("late")
		waiting, shed := c.Load()
		require.Equal(t, []uint64{maxWaiting, maxWaiting + 2}, []uint64{waiting, shed})
	})
}

func TestSetUpsThatNeverLeaveLoseTheirPlacesAndTheRestAreShedInTime(t *testing.T) {
	inCrowd(t, func(t *testing.T, c *crowd) {
		const count, late = 100, maxHold / 2
		time.Sleep(late)
		for i := range count {
			c.ask(t.Context(), numbered("", i), atp)
		}
		start := time.Now()
		for i := range count {
			if got := <-c.outcomes; i < places*int(maxWait/maxHold) {
				require.NoError(t, got.err)
				require.Equal(t, late+time.Duration(i/places)*maxHold, time.Since(start))
			} else {
				require.ErrorIs(t, got.err, ErrOverloaded)
				require.Equal(t, maxWait, time.Since(start))
			}
		}
	})
}

func TestASetUpThatWaitsForItsPeerSoonLosesItsPlace(t *testing.T) {
	inCrowd(t, func(t *testing.T, c *crowd) {
		start := time.Now()
		c.ask(t.Context(), "next", bulk)
		c.AwaitPeer("unknown")
		c.AwaitPeer(numbered("holder", 0))
		require.Equal(t, outcome{id: "next"}, <-c.outcomes)
		require.Equal(t, peerHold, time.Since(start))
	})
}

func TestACallerThatGivesUpTakesNoPlace(t *testing.T) {
	inCrowd(t, func(t *testing.T, c *crowd) {
		ctx, giveUp := context.WithCancel(t.Context())
		c.ask(ctx, "gone", atp)
		c.ask(t.Context(), "patient", bulk)
		giveUp()
		require.Equal(t, outcome{"gone", context.Canceled}, <-c.outcomes)
		c.Leave(numbered("holder", 0))
		require.Equal(t, outcome{id: "patient"}, <-c.outcomes)
		_, shed := c.Load()
		require.Zero(t, shed)
	})
}
