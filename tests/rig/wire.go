package rig

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Wire is an application's HTTP without the client package, so that responses are seen as they are.
type Wire struct {
	*http.Client
	API  fffis.API
	Root string
}

func (r *Rig) TLSOf(t *testing.T, name string) *tls.Config {
	t.Helper()
	config, err := client.LoadTLS(r.Gateways[Train].CA, r.Apps[name].Cert, r.Apps[name].Key)
	require.NoError(t, err)
	return config
}

func (r *Rig) Wire(t *testing.T, name string) Wire {
	t.Helper()
	w := Wire{&http.Client{Transport: &http.Transport{TLSClientConfig: r.TLSOf(t, name), ForceAttemptHTTP2: true}}, fffis.TSapp, r.Gateways[r.Apps[name].Gateway].API}
	if r.Apps[name].Gateway == Train {
		w.API = fffis.OBapp
	}
	w.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(w.CloseIdleConnections)
	return w
}

// Send takes a request such as "GET sessions/ID", whose path is below the API's version unless it starts with a slash.
// The response's body is held to the structure, or must be empty if there is none.
func (w Wire) Send(t *testing.T, line, body string, status int, structure schemas.Structure) ([]byte, http.Header) {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	if !strings.HasPrefix(path, "/") {
		path = fmt.Sprintf("/%s/v0.1/%s", w.API, path)
	}
	request, err := http.NewRequestWithContext(Within(t), method, w.Root+path, strings.NewReader(body))
	require.NoError(t, err)
	response, err := w.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, status, response.StatusCode, "%s: %s", line, content)
	if structure == "" {
		require.Empty(t, content, line)
	} else {
		require.Regexp(t, `^application/(problem\+)?json$`, response.Header.Get("Content-Type"))
		require.NoError(t, schemas.CheckMessage(w.API, structure, content), "%s: %s", line, content)
	}
	return content, response.Header
}

// Refused returns the refusal's detail.
func (w Wire) Refused(t *testing.T, line, body string, status int, cause fffis.Cause) string {
	t.Helper()
	content, _ := w.Send(t, line, body, status, "ErrorData")
	refusal := FromJSON[fffis.ErrorData](t, content)
	require.Equal(t, cause, refusal.Cause, line)
	return refusal.Detail
}

func FromJSON[T any](t *testing.T, data []byte) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal(data, &value), "%s", data)
	return value
}

func ToJSON[T any](t *testing.T, value T) string {
	t.Helper()
	data, err := json.Marshal(value)
	require.NoError(t, err)
	return string(data)
}

const UnknownID = "00000000-0000-4000-8000-000000000000"
