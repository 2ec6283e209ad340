package machines

import (
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "rewrite docs/state-machines.md")

func TestTheManualShowsTheTables(t *testing.T) {
	const page = "../docs/state-machines.md"
	want := strings.Join([]string{
		"# State machines\n\nThe workflows step the first four tables, the multipath code the Datapath, and the MCPTT server the Floor.\n`go test ./machines -update` generates this page from them.\n",
		Binding.Diagram(), Session.Diagram(), MCUser.Diagram(), Radio.Diagram(), Path.Diagram(), Floor.Diagram(),
	}, "\n")
	if *update {
		require.NoError(t, os.WriteFile(page, []byte(want), 0o644))
	}
	got, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Equal(t, want, string(got), "run: go test ./machines -update")
}

func TestAForbiddenEventChangesNothing(t *testing.T) {
	state, err := Session.Step(Closed, Establish)
	require.ErrorContains(t, err, "establish")
	assert.Equal(t, Closed, state)
	assert.False(t, Binding.Can(Unregistered, OpenStream))
}

func TestASelfLoopIsNoError(t *testing.T) {
	state, err := Binding.Step(LocallyBound, OpenStream)
	require.NoError(t, err)
	assert.Equal(t, LocallyBound, state)
}

func reachable[State, Event ~string](table Table[State, Event], from State) []State {
	states := []State{from}
	for i := 0; i < len(states); i++ {
		for _, event := range table.events {
			if next, err := table.Step(states[i], Event(event.Name)); err == nil && !slices.Contains(states, next) {
				states = append(states, next)
			}
		}
	}
	return states
}

func assertNoDeadEnd[State, Event ~string](t *testing.T, table Table[State, Event], count int, end State) {
	t.Helper()
	states := reachable(table, table.initial)
	assert.Len(t, states, count, table.name)
	for _, state := range states {
		assert.Contains(t, reachable(table, state), end, "%s from %s", table.name, state)
	}
}

func TestEveryStateIsReachedAndCanBeLeft(t *testing.T) {
	assertNoDeadEnd(t, Binding, 3, Unregistered)
	assertNoDeadEnd(t, Session, 6, Closed)
	assertNoDeadEnd(t, MCUser, 6, UserDeregistered)
	assertNoDeadEnd(t, Radio, 4, RadioOff)
	assertNoDeadEnd(t, Path, 4, PathUp)
	assertNoDeadEnd(t, Floor, 3, FloorIdle)
}

// walk steps a table at random, beside a plain search of its rows.
func walk[State, Event ~string](t *testing.T, table Table[State, Event]) {
	for seed := range uint64(50) {
		dice, state := rand.New(rand.NewPCG(seed, 0)), table.initial
		for range 100 {
			event := Event(table.events[dice.IntN(len(table.events))].Name)
			want, rows := state, 0
			for _, row := range table.events {
				if Event(row.Name) == event && slices.Contains(row.Src, string(state)) {
					want, rows = State(row.Dst), rows+1
				}
			}
			require.LessOrEqual(t, rows, 1, "%s has two rows for %s in %s", table.name, event, state)
			require.Equal(t, rows == 1, table.Can(state, event))
			next, err := table.Step(state, event)
			require.Equal(t, rows == 0, err != nil, "seed %d: %s of %s in %s", seed, event, table.name, state)
			require.Equal(t, want, next)
			state = next
		}
	}
}

func TestAnyOrderOfEventsFollowsTheTable(t *testing.T) {
	walk(t, Binding)
	walk(t, Session)
	walk(t, MCUser)
	walk(t, Radio)
	walk(t, Path)
	walk(t, Floor)
}
