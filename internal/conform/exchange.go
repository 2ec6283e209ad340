package conform

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	maxBodySize = 1 << 20
	// unknownID is well formed, and no gateway will have drawn it.
	unknownID = "00000000-0000-4000-8000-000000000000"
)

// newHTTP also speaks HTTP/1.1 and TLS 1.2, so that a gateway with only those fails one check and not all.
func newHTTP(config *tls.Config) *http.Client {
	config = config.Clone()
	config.MinVersion = tls.VersionTLS12
	return &http.Client{
		Transport:     &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func (r *run) versionsPath() string { return "/" + string(r.api) + "/versions" }

func (r *run) path(segments ...string) string {
	path := "/" + string(r.api) + "/" + fffis.Version
	for _, segment := range segments {
		path += "/" + url.PathEscape(segment)
	}
	return path
}

type response struct {
	request   string
	path      string
	status    int
	header    http.Header
	body      []byte
	httpMajor int
	tls       uint16
}

func hasType(header http.Header, want string) bool {
	got, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	return got == want
}

func (r *run) send(ctx context.Context, method, path string, body []byte) (response, error) {
	request, err := http.NewRequestWithContext(ctx, method, r.Root+path, bytes.NewReader(body))
	if err != nil {
		return response{}, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	} else if strings.HasSuffix(path, "/events") {
		request.Header = streamHeader()
	}
	answer, err := r.http.Do(request)
	if err != nil {
		return response{}, err
	}
	defer answer.Body.Close()
	got := response{request: method + " " + path, path: path, status: answer.StatusCode, header: answer.Header, httpMajor: answer.ProtoMajor, tls: answer.TLS.Version}
	if !hasType(got.header, "text/event-stream") {
		got.body, err = io.ReadAll(io.LimitReader(answer.Body, maxBodySize))
	}
	return got, err
}

func encode[T any](value T) []byte {
	// The FFFIS types always encode.
	data, _ := json.Marshal(value)
	return data
}

func (got response) is(status int) error {
	if got.status != status {
		return fmt.Errorf("%s gave %d in place of %d: %.200q", got.request, got.status, status, bytes.TrimSpace(got.body))
	}
	return nil
}

func (r *run) expect(ctx context.Context, method, path string, body []byte, status int) error {
	got, err := r.send(ctx, method, path, body)
	if err != nil {
		return err
	}
	return got.is(status)
}

// content holds a body to its structure in the annex. What it could decode is returned even so, for the later checks.
func content[T any](r *run, got response, structure schemas.Structure) (value T, _ error) {
	if !hasType(got.header, "application/json") {
		r.wrongTypes = append(r.wrongTypes, got.request)
	}
	decoded := json.Unmarshal(got.body, &value)
	if err := schemas.CheckMessage(r.api, structure, got.body); err != nil {
		return value, fmt.Errorf("the response to %s is no %s: %w", got.request, structure, err)
	}
	return value, decoded
}

func fetch[T any](ctx context.Context, r *run, method, path string, body []byte, status int, structure schemas.Structure) (value T, _ error) {
	got, err := r.send(ctx, method, path, body)
	if err == nil {
		err = got.is(status)
	}
	if err != nil {
		return value, err
	}
	return content[T](r, got, structure)
}

// refusal is a row of one of the FFFIS's tables of responses.
type refusal struct {
	status int
	cause  fffis.Cause
}

var (
	illFormed      = refusal{http.StatusBadRequest, fffis.IllFormedRequest}
	unregistered   = refusal{http.StatusUnauthorized, fffis.Unregistered}
	unauthorized   = refusal{http.StatusForbidden, fffis.Unauthorized}
	notFound       = refusal{http.StatusNotFound, fffis.NotFound}
	unknownSession = refusal{http.StatusNotFound, fffis.UnknownSession}
)

func (r *run) refused(ctx context.Context, method, path string, body []byte, rows ...refusal) error {
	got, err := r.send(ctx, method, path, body)
	if err != nil {
		return err
	}
	return r.isRefusal(got, rows...)
}

// isRefusal takes any of the rows, where a table has several that fit.
func (r *run) isRefusal(got response, rows ...refusal) error {
	i := slices.IndexFunc(rows, func(row refusal) bool { return row.status == got.status })
	if i < 0 {
		return got.is(rows[0].status)
	}
	// All the annexes' error structures are alike.
	data, err := content[fffis.ErrorData](r, got, "RegisterErrorData")
	switch {
	case err != nil:
		return err
	case data.Cause != rows[i].cause:
		return fmt.Errorf("%s gave %d with the cause %s in place of %s", got.request, got.status, data.Cause, rows[i].cause)
	case !strings.Contains(strings.ToLower(data.URIResource), strings.ToLower(strings.Trim(strings.TrimPrefix(got.path, r.path()), "/"))):
		return fmt.Errorf("%s gave the uriResource %q", got.request, data.URIResource)
	}
	return nil
}
