package process

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

var recordTo = flag.String("record", "", "write the histories that package workflows replays to this file")

// machineName matches the members that name the host or the build.
var machineName = regexp.MustCompile(`"(identity|name|normalName|buildId|binaryChecksum)":\s*"[^"]*(@|:[0-9a-f]{8}-)[^"]*"`)

type recording struct {
	Node, WorkflowID, RunID string
	History                 json.RawMessage
}

// record keeps the longest history of each workflow type at each node.
func record(t *testing.T, r *rig.Rig, nodes ...string) {
	longest := map[string]recording{}
	for _, node := range nodes {
		for _, workflow := range r.Workflows(t, node, "") {
			found := rig.FromJSON[recording](t, machineName.ReplaceAll(r.History(t, node, workflow), []byte(`"$1":"recorded"`)))
			found.Node, found.WorkflowID, found.RunID = node, workflow.Execution.WorkflowID, workflow.Execution.RunID
			if key := node + " " + workflow.Type.Name; len(found.History) > len(longest[key].History) {
				longest[key] = found
			}
		}
	}
	var file bytes.Buffer
	packer := gzip.NewWriter(&file)
	require.NoError(t, json.NewEncoder(packer).Encode(longest))
	require.NoError(t, packer.Close())
	require.NoError(t, os.WriteFile(*recordTo, file.Bytes(), 0o600))
}
