package workflows

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestASessionContinuesAsNewWithItsConnectionAndTheLastChange(t *testing.T) {
	b := newBench(t, fffis.OBapp)
	near, far := mcdata.MediaAt(netip.MustParseAddrPort("192.0.2.1:20000")), mcdata.MediaAt(netip.MustParseAddrPort("192.0.2.2:20000"))
	session := state.Session{ID: "session", App: "app", State: machines.Established, Connection: state.Connection{}.WithDialog(mcclient.Dialog{Local: near, Remote: far})}
	moved := mcclient.Dialog{Local: near, Remote: mcdata.MediaAt(netip.MustParseAddrPort("192.0.2.3:20000"))}
	b.at(1, func() { ask(b, "default-test-workflow-id", movedUpdate, moved) })
	b.at(2, func() {
		b.SetCurrentHistoryLength(longHistory + 1)
		b.SignalWorkflow(dialogEndedSignal, "a former dialog")
	})
	b.ExecuteWorkflow(initiation.onboard.name, state.SessionTask{Settings: b.settings, Session: session})

	var continued *workflow.ContinueAsNewError
	require.ErrorAs(t, b.GetWorkflowError(), &continued)
	var next state.SessionTask
	require.NoError(t, converter.GetDefaultDataConverter().FromPayloads(continued.Input, &next))
	session.Connection = session.Connection.WithDialog(moved)
	require.Equal(t, session, next.Session)
}
