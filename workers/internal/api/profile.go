package api

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/workflows"
)

// updateProfile answers once there is an outcome, which for a train may take minutes.
func (s *Server) updateProfile(x *exchange) *fffis.Refusal {
	x.audited = true
	request, refusal := s.profileRequest(x)
	if refusal != nil {
		return refusal
	}
	var update workflows.Outcome
	refusal = x.change(func(ctx context.Context) (err error) {
		update, err = s.beginUpdate(ctx, request)
		return err
	})
	if refusal != nil {
		return refusal
	}
	s.Log.Info("a profile update has begun", "operator", x.names[0], "pushed", request.Signed != "", "to", request.To)
	outcome, err := update(x.r.Context())
	if err != nil {
		return refuse(http.StatusServiceUnavailable, fffis.MCXEndpointNotReachable, "the update has begun, but its outcome is not known: %s", state.Describe(err))
	}
	return reply(x, http.StatusOK, outcome)
}

func (s *Server) profileRequest(x *exchange) (request operator.ProfileRequest, _ *fffis.Refusal) {
	body, refusal := x.bodyUpTo(envelope.MaxSize)
	if refusal != nil {
		return request, refusal
	}
	// A misspelt member must not turn a push into a reload.
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&request); {
	case err != nil, request.To != "" && request.Signed == "":
		return request, illFormed(`the body must be {}, {"signed": "..."} or {"signed": "...", "to": "..."}`)
	case request.To == "":
	case s.API != fffis.TSapp || !s.profile().Manages(schemas.ManagementID):
		return request, illFormed("to: only a Trackside Gateway with management.mcUser passes profiles on")
	case utf8.RuneCountInString(string(request.To)) > maxResource:
		return request, illFormed("to: must be up to %d characters", maxResource)
	case strings.HasPrefix(string(request.To), "sip:"):
		if _, err := mcdata.ParseURI(string(request.To)); err != nil {
			return request, illFormed("to: %v", err)
		}
	}
	return request, nil
}

func (s *Server) beginUpdate(ctx context.Context, request operator.ProfileRequest) (update workflows.Outcome, err error) {
	id, pushed := uuid.New(), request.Signed != ""
	if pushed {
		if err := s.Drivers.Spool.Put(id, []byte(request.Signed)); err != nil {
			return nil, err
		}
	}
	if request.To != "" {
		return s.Workflows.DeliverProfile(ctx, state.ProfileDelivery{ID: id, To: request.To})
	}
	update, err = s.Workflows.UpdateProfile(ctx, state.ProfileUpdate{ID: id, Pushed: pushed})
	if state.LimitReached.Caused(err) {
		s.Drivers.Spool.Remove(id)
	}
	return update, err
}
