package rig

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/monitor"
)

// FromMonitor gives the status 0 for a node that does not answer.
func (r *Rig) FromMonitor(node, path string) (status int, body []byte) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.Monitors[node]+path, nil)
	if err != nil {
		return 0, nil
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, nil
	}
	defer response.Body.Close()
	body, _ = io.ReadAll(response.Body)
	return response.StatusCode, body
}

// Phase is empty for a node that does not answer.
func (r *Rig) Phase(node string) monitor.Phase {
	var health monitor.Health
	_, body := r.FromMonitor(node, "/healthz")
	_ = json.Unmarshal(body, &health)
	return health.Phase
}

func (r *Rig) AwaitPhase(t testing.TB, node string, phase monitor.Phase) {
	t.Helper()
	Eventually(t, node+" is in the phase "+string(phase), func() bool { return r.Phase(node) == phase })
}

// Script writes a shell script, such as one for `lab up --program`.
func Script(t testing.TB, text string) string {
	t.Helper()
	source := filepath.Join(t.TempDir(), "source")
	require.NoError(t, os.WriteFile(source, []byte("#!/bin/sh\n"+text+"\n"), 0o600))
	// A file that this process has written may be busy: another test's fork can hold it open.
	path := filepath.Join(filepath.Dir(source), "script")
	require.NoError(t, exec.Command("install", source, path).Run())
	return path
}
