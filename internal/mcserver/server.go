// Package mcserver is the reference MCData server: registrar, service authorisation, functional
// aliases, migration, and IP connectivity as a back-to-back user agent that stays off the media path.
// It keeps its state in memory.
package mcserver

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/alias"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const (
	maxConnections = 10000
	// A connection that has not authenticated by then is closed.
	authenticationTimeout = 30 * time.Second
	// requestTimeout bounds the server's own requests, but for a first INVITE.
	requestTimeout = 5 * time.Second
)

// Tokens checks access tokens.
type Tokens interface {
	Verify(token, scope string) (schemas.SIPURI, error)
}

// party is whom the server talks to: a user of this domain, or a partner domain.
type party struct {
	user    schemas.SIPURI
	partner schemas.Realm
}

// Server is one domain's SIP side.
type Server struct {
	ctx         context.Context
	profile     *schemas.Domain
	users       map[schemas.SIPURI]schemas.DomainUser
	tokens      Tokens
	qos         *n5.Keeper
	log         *slog.Logger
	voice       atomic.Pointer[Voice]
	links       map[schemas.Realm]*link
	connections atomic.Int32
	malformed   atomic.Uint64

	mu       sync.Mutex
	bindings map[schemas.SIPURI]*binding
	aliases  *alias.Book
	// migrated maps a home user to its identity in the partner domain that now serves it.
	migrated map[schemas.SIPURI]schemas.SIPURI
	// verdicts waits for home domains to answer on visitors.
	verdicts map[schemas.SIPURI]chan bool
	legs     map[legKey]*leg
}

// New starts a server that runs, and keeps its links to partners, until ctx ends.
func New(ctx context.Context, profile *schemas.Domain, tokens Tokens, qos *n5.Keeper, log *slog.Logger) *Server {
	s := &Server{
		ctx: ctx, profile: profile, tokens: tokens, qos: qos, log: log,
		users: map[schemas.SIPURI]schemas.DomainUser{}, links: map[schemas.Realm]*link{}, bindings: map[schemas.SIPURI]*binding{},
		aliases: alias.NewBook(profile), migrated: map[schemas.SIPURI]schemas.SIPURI{},
		verdicts: map[schemas.SIPURI]chan bool{}, legs: map[legKey]*leg{},
	}
	for _, user := range profile.Users {
		s.users[user.MCDataID] = user
	}
	for _, partner := range profile.Partners {
		s.links[partner.Realm] = newLink(partner)
	}
	for _, l := range s.links {
		go s.keepLink(l)
	}
	return s
}

// Serve takes connections until the listener is closed.
func (s *Server) Serve(listener net.Listener) {
	for {
		stream, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			// Out of file descriptors, most likely. Connections that end will free some.
			s.log.Warn("a SIP connection was not accepted", "error", err)
			time.Sleep(100 * time.Millisecond)
		case s.connections.Load() >= maxConnections:
			_ = stream.Close()
		default:
			s.connections.Add(1)
			go s.hold(stream)
		}
	}
}

func (s *Server) hold(stream net.Conn) {
	defer s.connections.Add(-1)
	p := newPeer()
	p.core = s.isCore(stream.RemoteAddr())
	conn := sipnet.New(stream, s.options(p))
	defer conn.Close()
	if p.core {
		s.moveToCoreConnection(conn)
	}
	deadline := time.AfterFunc(authenticationTimeout, func() {
		if p.anonymous() {
			conn.Close()
		}
	})
	defer deadline.Stop()
	select {
	case <-conn.Done():
	case <-s.ctx.Done():
	}
}

func (s *Server) options(p *peer) sipnet.Options {
	return sipnet.Options{Malformed: &s.malformed, Handle: func(r *sipnet.Request) { s.handle(p, r) }}
}

func (s *Server) handle(p *peer, r *sipnet.Request) {
	if r.Method == sip.REGISTER {
		s.register(p, r)
		return
	}
	if mcptt.Concerns(r.Request) {
		s.passToVoice(p, r)
		return
	}
	body, err := mcdata.BodyOf(r.Request)
	if err != nil {
		r.Malformed(err.Error())
		return
	}
	if r.InDialog() {
		s.inDialog(p, r, body)
		return
	}
	from, ok := p.sender(r)
	event := sipnet.Value(r.Request, "Event")
	switch {
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK, allow)
	case !ok:
		s.refuse(r, sip.StatusForbidden, "the sender has not registered on this connection")
	case r.Method == sip.INVITE:
		s.invite(from, r, body)
	case r.Method == sip.PUBLISH && event == mcdata.SettingsEvent && from.user != "":
		s.authorise(from.user, r, body)
	case r.Method == sip.PUBLISH && event == mcdata.PresenceEvent:
		s.publishAliases(from, r, body)
	case r.Method == sip.SUBSCRIBE && event == mcdata.PresenceEvent && from.user != "":
		s.subscribeAliases(from.user, r, body.Params().RequestURI.SIP())
	case r.Method == sip.PUBLISH, r.Method == sip.SUBSCRIBE:
		r.Reply(statusBadEvent)
	case r.Method == sip.MESSAGE:
		s.takeMessage(from, r, body)
	default:
		r.Reply(sip.StatusMethodNotAllowed, allow)
	}
}

const statusBadEvent = 489

var allow = sipnet.Header("Allow", "REGISTER, PUBLISH, SUBSCRIBE, INVITE, ACK, CANCEL, UPDATE, BYE, OPTIONS, MESSAGE")

func (s *Server) refuse(r *sipnet.Request, status int, warning string) {
	s.log.Info("refused", "method", r.Method, "from", mcdata.Identity(r.From().Address), "status", status, "warning", warning)
	r.Reply(status, sipnet.Warning(string(s.profile.Realm), warning))
}

func psi(realm schemas.Realm) string { return "sip:mcdata@" + string(realm) }

var errUnreachable = errors.New("the user has no connection")

// connTo is the connection on which a party takes requests.
func (s *Server) connTo(ctx context.Context, to party) (*sipnet.Conn, error) {
	if to.partner != "" {
		return s.connect(ctx, s.links[to.partner])
	}
	if conn, _ := s.Route(to.user); conn != nil {
		return conn, nil
	}
	return nil, errUnreachable
}

// send makes one request with a time limit of its own. A refusal is an error.
func (s *Server) send(to party, request *sip.Request) (*sip.Response, error) {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	conn, err := s.connTo(ctx, to)
	if err != nil {
		return nil, err
	}
	if request.Method != sip.BYE && request.Method != sip.MESSAGE {
		request.AppendHeader(focus(conn))
	}
	return conn.Expect(ctx, request)
}

func focus(conn *sipnet.Conn) sip.Header { return conn.Contact("mcdata", ";isfocus"+mcdata.IPconTags) }

// Status is what the server holds.
type Status struct {
	Registered int    `json:"registered"`
	Migrated   int    `json:"migrated"`
	Aliases    int    `json:"aliases"`
	Sessions   int    `json:"sessions"`
	Malformed  uint64 `json:"malformedMessages"`
}

// Status counts users, aliases, sessions and broken messages.
func (s *Server) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{len(s.bindings), len(s.migrated), s.aliases.Len(), len(s.legs) / 2, s.malformed.Load()}
}
