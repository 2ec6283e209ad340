package workflows

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	sdklog "go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/schemas/fffis"
)

type recording struct {
	Node, WorkflowID, RunID string
	History                 json.RawMessage
}

func readRecordings(t *testing.T, path string) (byName map[string]recording) {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	unpacked, err := gzip.NewReader(bytes.NewReader(data))
	require.NoError(t, err)
	require.NoError(t, json.NewDecoder(unpacked).Decode(&byName))
	require.NotEmpty(t, byName)
	return byName
}

// A failure here means that a gateway could not resume after an upgrade. docs/reliability.md says how to add a recording.
func TestRecordedHistoriesReplay(t *testing.T) {
	paths, err := filepath.Glob("testdata/histories-*.json.gz")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		for name, recorded := range readRecordings(t, path) {
			t.Run(filepath.Base(path)+" "+name, func(t *testing.T) {
				history, err := client.HistoryFromJSON(bytes.NewReader(recorded.History), client.HistoryJSONOptions{})
				require.NoError(t, err)
				replayer := worker.NewWorkflowReplayer()
				Register(replayer, map[bool]fffis.API{true: fffis.OBapp, false: fffis.TSapp}[recorded.Node == "onboard"])
				require.NoError(t, replayer.ReplayWorkflowHistoryWithOptions(sdklog.NewStructuredLogger(slog.New(slog.DiscardHandler)), history,
					worker.ReplayWorkflowHistoryOptions{OriginalExecution: workflow.Execution{ID: recorded.WorkflowID, RunID: recorded.RunID}}))
			})
		}
	}
}
