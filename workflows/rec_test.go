package workflows

import (
	"bytes"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/converter"
	sdklog "go.temporal.io/sdk/log"
	"go.temporal.io/sdk/testsuite"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/activities"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

var silent = sdklog.NewStructuredLogger(slog.New(slog.DiscardHandler))

func TestALongRECContinuesAsNewWithItsMembersAndItsRemainingTime(t *testing.T) {
	var suite testsuite.WorkflowTestSuite
	suite.SetLogger(silent)
	env := suite.NewTestWorkflowEnvironment()
	RegisterDomain(env)
	var applied state.REC
	env.RegisterActivity(&activities.Domain{Apply: func(rec state.REC) { applied = rec }})
	env.RegisterDelayedCallback(func() {
		env.SignalWorkflow(membershipSignal, state.MembershipChange{
			Entered: []state.Member{{User: "b", Alias: "relief"}, {User: "c", Alias: "late"}}, Left: []schemas.SIPURI{"a"},
		})
	}, time.Minute)
	env.RegisterDelayedCallback(func() {
		env.SetContinueAsNewSuggested(true)
		env.SignalWorkflow(membershipSignal, state.MembershipChange{})
	}, time.Hour)
	env.ExecuteWorkflow(recWorkflow, state.REC{Members: []state.Member{{User: "a"}, {User: "b"}}, Remaining: 3 * time.Hour})

	var continued *workflow.ContinueAsNewError
	require.ErrorAs(t, env.GetWorkflowError(), &continued)
	var next state.REC
	require.NoError(t, converter.GetDefaultDataConverter().FromPayloads(continued.Input, &next))
	require.Equal(t, []state.Member{{User: "b", Alias: "relief"}, {User: "c", Alias: "late"}}, next.Members)
	require.Equal(t, next.Members, applied.Members)
	require.InDelta(t, 2*time.Hour, next.Remaining, float64(time.Second))
}

// A failure here means that a domain could not resume its RECs after an upgrade. The -record flag of tests/voice makes a recording.
func TestARecordedRECReplays(t *testing.T) {
	data, err := os.ReadFile("testdata/rec-1.json")
	require.NoError(t, err)
	history, err := client.HistoryFromJSON(bytes.NewReader(data), client.HistoryJSONOptions{})
	require.NoError(t, err)
	replayer := worker.NewWorkflowReplayer()
	RegisterDomain(replayer)
	require.NoError(t, replayer.ReplayWorkflowHistory(silent, history))
}
