// Package pttserver is the reference MCPTT server: functional aliases, locations, railway emergency communication and
// ad hoc group calls (FIS-7970 3.1 to 3.3, 4.3 and 4.4). A REC's truth is in its workflow; all else is in memory.
package pttserver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/alias"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// requestTimeout bounds the server's own requests, but for an INVITE.
	requestTimeout = 5 * time.Second
	engineTimeout  = 20 * time.Second
	retryInterval  = 2 * time.Second

	statusStaleTag, statusBusy, statusBadEvent = 412, 486, 489
)

// Registrar is the domain's SIP side, which MCPTT shares with MCData.
type Registrar interface {
	// Route is where a registered user takes requests. The connection is nil if there is no such place.
	Route(user schemas.SIPURI) (conn *sipnet.Conn, contact string)
	// Admit checks a user's token and, for a visitor, asks its home. It returns the warning of a refusal.
	Admit(user schemas.SIPURI, token, scope string) (warning string)
	// Depart tells a visitor's home that the visitor has left.
	Depart(user schemas.SIPURI)
}

// Engine runs the workflows of RECs, which call Apply. AddVoice and End return when they have.
type Engine interface {
	Start(ctx context.Context, rec state.REC) error
	Change(ctx context.Context, group schemas.SIPURI, change state.MembershipChange) error
	AddVoice(ctx context.Context, group schemas.SIPURI, codec mcptt.Codec) error
	End(ctx context.Context, group, by schemas.SIPURI) error
}

// Config connects a Server. The profile must have voice.
type Config struct {
	Profile   *schemas.Domain
	Registrar Registrar
	Engine    Engine
	QoS       *n5.Keeper
	Log       *slog.Logger
}

// Server is one domain's participating and controlling function.
type Server struct {
	Config
	ctx      context.Context
	voice    *schemas.Voice
	accounts map[schemas.SIPURI]schemas.DomainUser
	areas    atlas
	ports    portRange

	mu      sync.Mutex
	users   map[schemas.SIPURI]*user
	aliases *alias.Book
	groups  map[schemas.SIPURI]*group
	// recs are those of groups that follow location and role.
	recs map[schemas.SIPURI]*group
	legs map[dialogKey]*leg
	// locating has the requests for a fresh location that wait for their report, by id.
	locating map[string]locating
}

// New makes a server that runs until ctx ends.
func New(ctx context.Context, config Config) *Server {
	voice := config.Profile.Voice
	s := &Server{
		Config: config, ctx: ctx, voice: voice, accounts: map[schemas.SIPURI]schemas.DomainUser{}, areas: newAtlas(config.Profile),
		ports: portRange{first: voice.FirstPort, last: voice.LastPort}, users: map[schemas.SIPURI]*user{}, aliases: alias.NewBook(config.Profile),
		groups: map[schemas.SIPURI]*group{}, recs: map[schemas.SIPURI]*group{}, legs: map[dialogKey]*leg{}, locating: map[string]locating{},
	}
	for _, account := range config.Profile.Users {
		s.accounts[account.MCDataID] = account
	}
	return s
}

// Handle answers an MCPTT request of a registered user.
func (s *Server) Handle(from schemas.SIPURI, r *sipnet.Request) {
	body, err := mcptt.BodyOf(r.Request)
	if err != nil {
		r.Malformed(err.Error())
		return
	}
	if refused := s.dispatch(from, r, body); refused != nil {
		s.Log.Info("refused", "method", r.Method, "from", from, "status", refused.status, "warning", refused.warning, "reason", refused.reason)
		realm := string(s.Profile.Realm)
		var warnings []sip.Header
		for _, text := range []string{refused.warning, refused.reason} {
			if text != "" {
				warnings = append(warnings, sipnet.Warning(realm, text))
			}
		}
		r.Reply(refused.status, warnings...)
	}
}

func (s *Server) dispatch(from schemas.SIPURI, r *sipnet.Request, body mcptt.Body) *refusal {
	event := sipnet.Value(r.Request, "Event")
	if r.Method == sip.PUBLISH && event == mcdata.SettingsEvent {
		return s.authorise(from, r, body.Params())
	}
	s.mu.Lock()
	u := s.users[from]
	s.mu.Unlock()
	switch {
	case r.InDialog() && r.Method != sip.SUBSCRIBE:
		return s.inDialog(from, r, body)
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK)
		return nil
	case u == nil:
		return forbid(mcdata.WarningAuthorisation, "the user is not authorised for MCPTT")
	case r.Method == sip.INVITE:
		return s.call(u, r, body)
	case r.Method == sip.MESSAGE:
		return s.message(u, r, body)
	case r.Method == sip.PUBLISH && event == mcdata.PresenceEvent:
		return s.publishAliases(u, r, body.Presence)
	case r.Method == sip.SUBSCRIBE && event == mcdata.PresenceEvent:
		return s.subscribeAliases(u, r, body.Params().RequestURI.SIP())
	case r.Method == sip.SUBSCRIBE && event == mcptt.ConferenceEvent:
		return s.subscribeParticipants(u, r, body.Params().RequestURI.SIP())
	case r.Method == sip.PUBLISH, r.Method == sip.SUBSCRIBE:
		return &refusal{status: statusBadEvent}
	}
	return &refusal{status: sip.StatusMethodNotAllowed}
}

func (s *Server) message(u *user, r *sipnet.Request, body mcptt.Body) *refusal {
	alert := body.Params().Ext.Alert
	switch {
	case alert != nil && *alert:
		return s.raiseAlert(u, r, body)
	case alert != nil:
		return s.cancelAlert(u, r, body.Params().RequestURI.SIP())
	case body.Location != nil && body.Location.Request != nil:
		return s.locate(u, r, *body.Location.Request, body.Targets)
	case body.Location != nil && body.Location.Report != nil:
		s.takeReport(u, body.Location)
		r.Reply(sip.StatusOK)
		return nil
	}
	return &refusal{status: sip.StatusBadRequest, reason: "the MESSAGE has no alert, location report or location request"}
}

// refusal is a final response, with a numbered warning for programs and a reason for people.
type refusal struct {
	status          int
	warning, reason string
}

func forbid(warning, format string, args ...any) *refusal {
	return &refusal{sip.StatusForbidden, warning, fmt.Sprintf(format, args...)}
}

var errUnreachable = errors.New("the user has no connection")

// tell sends a user a MESSAGE. A refusal is an error.
func (s *Server) tell(to schemas.SIPURI, body mcptt.Body) error {
	conn, contact := s.Registrar.Route(to)
	if conn == nil {
		return errUnreachable
	}
	dialog := sipnet.NewDialog(mcptt.PSI(s.Profile.Realm), string(to), contact)
	return s.send(conn, mcptt.With(dialog.Next(sip.MESSAGE, serviceHeaders()...), body))
}

func serviceHeaders() []sip.Header {
	return append(mcptt.Accept(), sipnet.Header("P-Asserted-Service", mcptt.Service))
}

func (s *Server) send(conn *sipnet.Conn, request *sip.Request) error {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	_, err := conn.Expect(ctx, request)
	return err
}

// Status is what the server holds.
type Status struct {
	Users   int `json:"users"`
	Located int `json:"located"`
	Aliases int `json:"aliases"`
	RECs    int `json:"recs"`
	// Calls includes RECs, and Legs counts the participants of all.
	Calls int `json:"calls"`
	Legs  int `json:"legs"`
}

// Status counts users, aliases and calls.
func (s *Server) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{Users: len(s.users), Aliases: s.aliases.Len(), RECs: len(s.recs), Calls: len(s.groups), Legs: len(s.legs)}
	for _, u := range s.users {
		if u.location != nil {
			status.Located++
		}
	}
	return status
}
