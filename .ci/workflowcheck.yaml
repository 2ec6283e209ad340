# Functions that workflowcheck distrusts, and why each gives the same result on replay.
decls:
  # The library locks and has a context of its own, but each step makes a fresh machine.
  "(*github.com/looplab/fsm.FSM).Event": false
  "(*github.com/looplab/fsm.FSM).Can": false
  "(*github.com/looplab/fsm.FSM).Current": false
  "github.com/looplab/fsm.NewFSM": false
  # Equality does not depend on the order of a map.
  "maps.EqualFunc": false
  "reflect.DeepEqual": false
  # It fills one map from another.
  "(github.com/frmcs/frmcs/internal/state.Route).Through": false
