package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/audit"
	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/workflows"
)

const (
	maxBodySize  = 64 << 10
	readTimeout  = 10 * time.Second
	writeTimeout = 10 * time.Second
	// workflowTimeout is how long a request waits for the engine.
	workflowTimeout = 20 * time.Second
	// maxResource is the length of annex A's Uri.
	maxResource = 256
)

// exchange is one request and its response.
type exchange struct {
	server *Server
	w      http.ResponseWriter
	r      *http.Request
	// names are the identities in the client's certificate.
	names []string
	entry audit.Entry
	// audited is set for the session endpoints, where every invocation is logged.
	audited bool
}

func (s *Server) serve(audited bool, handle handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		conn := connectionOf(r)
		x := &exchange{server: s, w: w, r: r, audited: audited, names: conn.names}
		path := r.URL.EscapedPath()
		x.entry = audit.Entry{Method: cut(r.Method, 16), Endpoint: cut(path, maxResource), SessionID: fffis.SessionID(cut(x.id("sessionId"), 64))}
		x.entry.SourceIP, _, _ = net.SplitHostPort(r.RemoteAddr)
		apps := s.profile().Applications
		if i := slices.IndexFunc(apps, x.is); i >= 0 {
			x.identify(apps[i].RegisterData)
		}
		refusal := x.overLimit(conn)
		if refusal == nil {
			refusal = x.distrusted(conn)
		}
		switch {
		case refusal != nil:
		case r.ProtoMajor != 2:
			refusal = refuse(http.StatusHTTPVersionNotSupported, fffis.IllFormedRequest, "the API needs HTTP/2")
		default:
			refusal = handle(x)
		}
		if refusal == nil {
			return
		}
		if refusal.URIResource = x.entry.Endpoint; len(path) < 3 {
			refusal.URIResource = cut("https://"+r.Host+path, maxResource)
		}
		_ = reply(x, refusal.Status, refusal.ErrorData)
	}
}

func cut(text string, length int) string {
	return strings.ToValidUTF8(text[:min(len(text), length)], "")
}

func refuse(status int, cause fffis.Cause, format string, args ...any) *fffis.Refusal {
	return &fffis.Refusal{Status: status, ErrorData: fffis.ErrorData{Cause: cause, Detail: fmt.Sprintf(format, args...)}}
}

func illFormed(format string, args ...any) *fffis.Refusal {
	return refuse(http.StatusBadRequest, fffis.IllFormedRequest, format, args...)
}

func forbidden(format string, args ...any) *fffis.Refusal {
	return refuse(http.StatusForbidden, fffis.Unauthorized, format, args...)
}

func unregistered() *fffis.Refusal {
	return refuse(http.StatusUnauthorized, fffis.Unregistered, "the dynamicId is not registered")
}

func notFound() *fffis.Refusal {
	return refuse(http.StatusNotFound, fffis.NotFound, "the dynamicId is not registered")
}

func unknownSession(detail string) *fffis.Refusal {
	return refuse(http.StatusNotFound, fffis.UnknownSession, "%s", detail)
}

// failed turns a workflow's error into a response. No FFFIS table has one for a gateway that cannot do its work.
func (x *exchange) failed(err error) *fffis.Refusal {
	switch reason, message := state.ReasonOf(err); {
	case reason == state.NotRegistered:
		return unregistered()
	case reason == state.Closing, reason == state.LimitReached:
		return forbidden("%s", message)
	case reason == state.UnknownSubscription:
		return refuse(http.StatusNotFound, fffis.UnknownSubscriptionID, "%s", message)
	case reason == state.SessionGone && x.entry.SessionID != "":
		return unknownSession(message)
	}
	x.server.Log.Error("a request could not be carried out", "endpoint", x.entry.Endpoint, "error", err)
	return refuse(http.StatusServiceUnavailable, fffis.MCXEndpointNotReachable, "the gateway could not record the request: %s", state.Describe(err))
}

// head sends the status. The audit entry is written first, so a client that has its response finds it in the log.
func (x *exchange) head(status int) *fffis.Refusal {
	x.entry.Status = status
	flood := status == http.StatusTooManyRequests && !x.server.refusalsLogged.Allow()
	if !flood && (x.audited || status >= http.StatusBadRequest) {
		if err := x.server.Audit.Write(x.entry); err != nil {
			x.server.Log.Error("an invocation was not logged", "error", err)
		}
	}
	x.w.WriteHeader(status)
	return nil
}

func reply[T any](x *exchange, status int, body T) *fffis.Refusal {
	x.w.Header().Set("Content-Type", "application/json")
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(writeTimeout))
	_ = x.head(status)
	// A client that has gone needs no response.
	_ = json.NewEncoder(x.w).Encode(body)
	return nil
}

func (x *exchange) body() ([]byte, *fffis.Refusal) { return x.bodyUpTo(maxBodySize) }

func (x *exchange) bodyUpTo(limit int64) ([]byte, *fffis.Refusal) {
	_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(readTimeout))
	body, err := io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, illFormed("the body is larger than %d KiB", limit>>10)
	}
	if err != nil {
		return nil, illFormed("the body could not be read: %v", err)
	}
	return body, nil
}

func decode[T any](x *exchange, structure schemas.Structure) (request T, _ *fffis.Refusal) {
	body, refusal := x.body()
	if refusal != nil {
		return request, refusal
	}
	request, err := schemas.DecodeRequest[T](x.server.API, structure, body)
	if err != nil {
		return request, illFormed("%v", err)
	}
	return request, nil
}

// change makes a call to a workflow. A client that hangs up does not leave it half done.
func (x *exchange) change(call func(context.Context) error) *fffis.Refusal {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(x.r.Context()), workflowTimeout)
	defer cancel()
	err := x.server.CheckRoom()
	if err == nil {
		err = call(ctx)
	}
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil, workflows.Unanswered(err):
		err = errors.New("the engine did not answer in time")
	}
	return x.failed(err)
}

// id is a UUID in the path, which may be in either case.
func (x *exchange) id(name string) string { return strings.ToUpper(x.r.PathValue(name)) }

// NewID makes a UUID as annex A writes it.
func NewID[ID ~string]() ID { return ID(strings.ToUpper(uuid.NewString())) }

func (x *exchange) is(app schemas.Application) bool {
	return slices.Contains(x.names, app.CertificateName)
}

func (x *exchange) identify(tuple fffis.RegisterData) {
	x.entry.AppCategory, x.entry.StaticID = fffis.AppCategory(cut(string(tuple.AppCategory), maxResource)), tuple.StaticID
}

// caller is the application behind a request.
type caller struct {
	schemas.Application
	now directory.Application
}

func (c caller) dynamicID() fffis.DynamicID { return c.now.Context.DynamicID }

// registered finds the application of the dynamicId in the path. One that belongs to another certificate is unknown.
func (x *exchange) registered(unknown func() *fffis.Refusal) (caller, *fffis.Refusal) {
	now, found := x.server.Drivers.Directory.Registered(fffis.DynamicID(x.id("dynamicId")))
	app, _ := x.server.profile().Application(now.Context.App)
	if !found || !x.is(app) {
		return caller{}, unknown()
	}
	x.identify(app.RegisterData)
	return caller{app, now}, nil
}

// bound also requires the Local Binding to be complete (FFFIS 9.1.13).
func (x *exchange) bound(unknown func() *fffis.Refusal) (caller, *fffis.Refusal) {
	app, refusal := x.registered(unknown)
	if refusal == nil && !app.now.Bound {
		refusal = refuse(http.StatusUnauthorized, fffis.Unregistered, "the application is registered but not locally bound: open its event stream")
	}
	return app, refusal
}
