package rig

import (
	"io"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
)

// FromUI reads a resource of a gateway's namespace as the Temporal UI does.
func (r *Rig) FromUI(t *testing.T, node, path string) []byte {
	t.Helper()
	request, err := http.NewRequestWithContext(Within(t), http.MethodGet, r.Gateways[node].UI+"/api/v1/namespaces/default/"+path, nil)
	require.NoError(t, err)
	// A connection from before a restart would fail the request.
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, "%s", body)
	return body
}

// Workflow is one line of the UI's list.
type Workflow struct {
	Execution struct{ WorkflowID, RunID string }
	Type      struct{ Name string }
}

// Workflows lists those that match a visibility query, or all.
func (r *Rig) Workflows(t *testing.T, node, query string) []Workflow {
	t.Helper()
	return FromJSON[struct{ Executions []Workflow }](t, r.FromUI(t, node, "workflows?query="+url.QueryEscape(query))).Executions
}

// History is a workflow's events, as JSON.
func (r *Rig) History(t *testing.T, node string, workflow Workflow) []byte {
	t.Helper()
	return r.FromUI(t, node, "workflows/"+url.PathEscape(workflow.Execution.WorkflowID)+"/history?execution.runId="+workflow.Execution.RunID)
}
