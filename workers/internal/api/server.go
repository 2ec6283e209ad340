// Package api serves OBapp (FFFIS 9), TSapp (FFFIS 10) and the operator API. It reads from the
// directory, and turns each change into a call to a workflow.
package api

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"

	"github.com/frmcs/frmcs/internal/audit"
	"github.com/frmcs/frmcs/internal/drivers"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/revocation"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/workflows"
)

const (
	maxConnections, maxConnectionsEach = 4096, 256
	// A certificate may save its requests up for this long, and spend them at once.
	burstSeconds  = 10
	maxHeaderSize = 16 << 10
)

// Config connects a Server.
type Config struct {
	API       fffis.API
	Drivers   *drivers.Set
	Workflows *workflows.Client
	Audit     *audit.Log
	Log       *slog.Logger
	// Revocation is nil without api.ocsp.
	Revocation *revocation.Checker
	// CheckRoom fails if the state folder can take no change.
	CheckRoom func() error
	// Persist repeats a call to a workflow in the background until it is taken.
	Persist func(what string, call func(context.Context) error)
}

// Server is a gateway's HTTPS listener.
type Server struct {
	Config
	http *http.Server
	// refusalsLogged keeps a flood from pushing the other applications out of the audit log.
	refusalsLogged *rate.Limiter
	// unannounced maps each session whose 201 is still to go out to a function that waits for that.
	unannounced sync.Map
}

// Start listens on the profile's address.
func Start(config Config, security Security) (*Server, error) {
	s := &Server{Config: config, refusalsLogged: rate.NewLimiter(1, 10)}
	peers := newClients(s.profile)
	var listening net.ListenConfig
	listening.SetMultipathTCP(false)
	listener, err := listening.Listen(context.Background(), "tcp", s.profile().API.Listen)
	if err != nil {
		return nil, fmt.Errorf("api.listen: %w", err)
	}
	// There is no write timeout: it would cut idle event streams. Each write sets its own.
	s.http = &http.Server{
		Handler: s.routes(), TLSConfig: security.tls.Clone(), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: maxHeaderSize,
		HTTP2:    &http.HTTP2Config{SendPingTimeout: 10 * time.Second, PingTimeout: 10 * time.Second, WriteByteTimeout: writeTimeout},
		ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelWarn), ConnContext: peers.accept, ConnState: peers.follow,
	}
	go func() {
		if err := s.http.ServeTLS(netutil.LimitListener(listener, maxConnections), "", ""); !errors.Is(err, http.ErrServerClosed) {
			config.Log.Error("the API has stopped", "error", err)
		}
	}()
	return s, nil
}

func (s *Server) profile() *schemas.Gateway { return s.Drivers.Profile() }

// Close lets the event streams send what they have, for a moment.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
}

type (
	handler func(*exchange) *fffis.Refusal
	methods map[string]handler
)

func (s *Server) routes() http.Handler {
	const get, post, put, del = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete
	root := "/" + string(s.API) + "/" + fffis.Version
	table := map[string]methods{
		"/" + string(s.API) + "/versions":          {get: s.versions},
		root + "/registrations":                    {post: s.register},
		root + "/registrations/{dynamicId}":        {del: s.deregister},
		root + "/notifications/{dynamicId}/events": {get: s.whileTrusted(s.events)},
		root + "/sessions/{dynamicId}":             {get: s.listSessions, post: s.openSession},
		root + "/sessions/{dynamicId}/{sessionId}": {get: s.sessionStatus, put: s.answerSession, del: s.closeSession},
		root + "/keepalive/{dynamicId}":            {get: s.keepAlive},
		operator.StatusPath:                        {get: s.forOperators(s.status)},
		operator.ProfilePath:                       {post: s.forOperators(s.updateProfile)},
		operator.ProfilingPath + "/{name}":         {get: s.forOperators(profileProcess)},
	}
	if s.API == fffis.OBapp {
		maps.Copy(table, map[string]methods{
			root + "/notifications/{dynamicId}/channels":           {get: s.listSubscriptions, del: s.unsubscribeAll},
			root + "/notifications/{dynamicId}/channels/{channel}": {post: s.subscribe, del: s.unsubscribe},
			operator.TransitionsPath:                               {post: s.forOperators(s.trigger)},
			operator.TransitionsPath + "/{number}":                 {get: s.forOperators(s.transition)},
		})
	}
	mux := http.NewServeMux()
	for pattern, handlers := range table {
		serve := s.serve(strings.HasPrefix(pattern, root+"/sessions"), handlers.choose)
		mux.Handle(pattern, serve)
		mux.Handle(pattern+"/{$}", serve)
	}
	mux.Handle("/", s.serve(false, func(*exchange) *fffis.Refusal {
		return refuse(http.StatusNotFound, fffis.NotFound, "there is no such resource; this gateway serves %s", root)
	}))
	return mux
}

func (m methods) choose(x *exchange) *fffis.Refusal {
	if handle := m[x.r.Method]; handle != nil {
		return handle(x)
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	x.w.Header().Set("Allow", allowed)
	return refuse(http.StatusMethodNotAllowed, fffis.IllFormedRequest, "the resource takes %s", allowed)
}
