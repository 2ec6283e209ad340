// Package machines holds the state machines that the workflows step, as looplab/fsm tables. It does no I/O.
package machines

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/looplab/fsm"
)

// Table is a state machine. It holds no state: a workflow keeps that as plain data, so it survives replay.
type Table[State, Event ~string] struct {
	name    string
	initial State
	events  fsm.Events
}

type row[State, Event ~string] struct {
	event Event
	from  []State
	to    State
}

func newTable[State, Event ~string](name string, initial State, rows []row[State, Event]) Table[State, Event] {
	table := Table[State, Event]{name: name, initial: initial}
	for _, r := range rows {
		from := make([]string, len(r.from))
		for i, state := range r.from {
			from[i] = string(state)
		}
		table.events = append(table.events, fsm.EventDesc{Name: string(r.event), Src: from, Dst: string(r.to)})
	}
	return table
}

// Can reports whether the table allows an event in a state.
func (t Table[State, Event]) Can(from State, event Event) bool {
	return fsm.NewFSM(string(from), t.events, nil).Can(string(event))
}

// Step returns the state after an event. If the table forbids it, the state is unchanged and there is an error.
func (t Table[State, Event]) Step(from State, event Event) (State, error) {
	machine := fsm.NewFSM(string(from), t.events, nil)
	// A context that can expire would leave the machine in transition for good.
	err := machine.Event(context.Background(), string(event))
	if _, selfLoop := errors.AsType[fsm.NoTransitionError](err); err != nil && !selfLoop {
		return from, fmt.Errorf("%s: %w", t.name, err)
	}
	return State(machine.Current()), nil
}

// Diagram draws the table as a Markdown section with a Mermaid state diagram.
func (t Table[State, Event]) Diagram() string {
	var out strings.Builder
	fmt.Fprintf(&out, "## %s\n\n```mermaid\nstateDiagram-v2\n    [*] --> %s\n", t.name, t.initial)
	for _, event := range t.events {
		for _, from := range event.Src {
			fmt.Fprintf(&out, "    %s --> %s: %s\n", from, event.Dst, event.Name)
		}
	}
	out.WriteString("```\n")
	return out.String()
}
