package mcserver

import (
	"context"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const (
	maxSessions = 100000
	// answerTimeout is above the longest T_INCOMING_SESSION.
	answerTimeout   = 200 * time.Second
	defaultInterval = 30 * time.Minute

	statusMultipleChoices  = 300
	statusIntervalTooSmall = 422
)

// refusal is a final response that the server gives by itself.
type refusal struct {
	status  int
	warning string
}

// invite sets up IP connectivity (TS 24.282 20.4).
func (s *Server) invite(from party, r *sipnet.Request, body mcdata.Body) {
	if interval, _ := mcdata.SessionTimer(r.Request); interval != 0 && interval < mcdata.MinSessionInterval {
		r.Reply(statusIntervalTooSmall, sipnet.Header("Min-SE", mcdata.Seconds(mcdata.MinSessionInterval)))
		return
	}
	info, refused := s.screen(from, r, body)
	if refused != nil {
		s.refuse(r, refused.status, refused.warning)
		return
	}
	target := body.Targets[0]
	if info.Ext.ToAlias && target.Realm() == s.profile.Realm {
		s.redirect(r, target)
		return
	}
	to, target, refused := s.route(from, target)
	if refused != nil {
		s.refuse(r, refused.status, refused.warning)
		return
	}
	info.RequestURI = mcdata.URI(target)
	s.bridge(from, to, r, *body.Media, info)
}

// screen checks an INVITE and returns the mcdata-info to pass on, with the caller as the server knows it.
func (s *Server) screen(from party, r *sipnet.Request, body mcdata.Body) (mcdata.Info, *refusal) {
	got := body.Params()
	info := mcdata.Info{RequestType: got.RequestType, CallingUser: got.CallingUser, Ext: got.Ext}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !mcdata.AsksForIPcon(r.Request) || info.RequestType != mcdata.OneToOneIPcon:
		return info, &refusal{sip.StatusForbidden, "only one-to-one IP connectivity is served"}
	case len(body.Targets) != 1:
		return info, &refusal{sip.StatusForbidden, mcdata.WarningNoTarget}
	case body.Media == nil:
		return info, &refusal{sip.StatusNotAcceptableHere, "the SDP offer is missing"}
	case len(s.legs) >= 2*maxSessions:
		return info, &refusal{sip.StatusServiceUnavailable, "the domain holds its limit of sessions"}
	}
	refused := s.identifyLocked(from, &info)
	return info, refused
}

// identifyLocked puts the sender, as the server knows it, into an mcdata-info.
func (s *Server) identifyLocked(from party, info *mcdata.Info) *refusal {
	switch b := s.servedLocked(from.user); {
	case from.partner != "" && info.CallingUser == "":
		return &refusal{sip.StatusForbidden, "mcdata-calling-user-id is missing"}
	case from.partner != "":
	case b == nil:
		return &refusal{sip.StatusForbidden, mcdata.WarningAuthorisation}
	case !s.users[from.user].MayTransmit:
		return &refusal{sip.StatusForbidden, mcdata.WarningNoTransmit}
	default:
		info.CallingUser = mcdata.URI(from.user)
		if b.aliases[info.Ext.CallerAlias.SIP()] != mcdata.Activated {
			info.Ext.CallerAlias = ""
		}
	}
	return nil
}

func (s *Server) redirect(r *sipnet.Request, alias schemas.SIPURI) {
	var holder schemas.SIPURI
	s.mu.Lock()
	if holders := s.aliases.Holders(alias); len(holders) > 0 {
		holder = holders[len(holders)-1]
	}
	s.mu.Unlock()
	if holder == "" {
		s.refuse(r, sip.StatusForbidden, mcdata.WarningNoHolder)
		return
	}
	_ = r.Respond(mcdata.With(r.Response(statusMultipleChoices, focus(r.Conn)), mcdata.Body{Info: &mcdata.Info{RequestURI: mcdata.URI(holder)}}))
}

// route finds who serves a target. A user who has migrated is reached under its identity in the partner.
func (s *Server) route(from party, target schemas.SIPURI) (party, schemas.SIPURI, *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, known := s.users[target]
	switch abroad := s.migrated[target]; {
	case abroad != "":
		return party{partner: abroad.Realm()}, abroad, nil
	case s.servedLocked(target) != nil:
		return party{user: target}, target, nil
	case known:
		return party{}, "", &refusal{sip.StatusTemporarilyUnavailable, "the called user is not registered"}
	case from.partner == "" && s.links[target.Realm()] != nil:
		return party{partner: target.Realm()}, target, nil
	}
	return party{}, "", &refusal{sip.StatusNotFound, "the called user is unknown"}
}

// bridge invites the callee and passes its answer back.
func (s *Server) bridge(from, to party, r *sipnet.Request, offer mcdata.Media, info mcdata.Info) {
	ctx, cancel := context.WithTimeout(r.Context(), answerTimeout)
	defer cancel()
	conn, err := s.connTo(ctx, to)
	if err != nil {
		r.Reply(sip.StatusRequestTimeout)
		return
	}
	caller, callee := s.newLegs(from, to, offer, info.RequestURI.SIP())
	defer close(callee.settled)
	request := s.inviteFor(callee, r, offer, info)
	request.AppendHeader(focus(conn))
	response, err := conn.Do(ctx, request)
	if err != nil {
		s.forget(callee)
		r.Reply(sip.StatusRequestTimeout)
		return
	}
	answer, err := mcdata.BodyOf(response)
	if !response.IsSuccess() {
		s.forget(callee)
		passBack(r, response, answer)
		return
	}
	s.mu.Lock()
	callee.dialog = sipnet.CallerDialog(request, response)
	s.mu.Unlock()
	if err != nil || answer.Media == nil {
		s.end(callee, callee)
		s.refuse(r, sip.StatusNotAcceptableHere, "the callee's SDP answer is missing or malformed")
		return
	}
	accepted := r.Response(sip.StatusOK, append(timerAnswer(r), focus(r.Conn))...)
	s.mu.Lock()
	callee.media, caller.dialog = *answer.Media, sipnet.CalleeDialog(r.Request, accepted)
	s.legs[caller.key()] = caller
	caller.priority, callee.priority = info.Ext.Priority, info.Ext.Priority
	s.askForQoSLocked(caller)
	s.restartTimerLocked(caller, accepted)
	s.restartTimerLocked(callee, response)
	s.mu.Unlock()
	if r.Respond(mcdata.With(accepted, mcdata.Body{Media: answer.Media, Info: answer.Info})) != nil {
		// The caller's CANCEL crossed the answer.
		s.end(callee, callee, mcdata.UserEndsCall.Header())
		return
	}
	s.log.Info("session established", "caller", info.CallingUser, "callee", info.RequestURI, "priority", info.Ext.Priority)
}

func (s *Server) inviteFor(callee *leg, r *sipnet.Request, offer mcdata.Media, info mcdata.Info) *sip.Request {
	headers := append(mcdata.AcceptIPcon(), sipnet.Header("P-Asserted-Service", mcdata.IPconService),
		sipnet.Header("Referred-By", "<"+string(info.CallingUser)+">"))
	headers = append(headers, sipnet.Copies(r.Request, "Resource-Priority")...)
	body := mcdata.Body{Media: &offer, Info: &info}
	if callee.party.partner != "" {
		body.Targets = []schemas.SIPURI{info.RequestURI.SIP()}
	} else {
		// Each client refreshes its own leg. Legs between domains are probed instead.
		interval, _ := mcdata.SessionTimer(r.Request)
		if interval == 0 {
			interval = defaultInterval
		}
		headers = append(headers, sipnet.Header("Supported", "timer"), mcdata.SessionExpires(interval, mcdata.UAS))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return mcdata.With(callee.dialog.Next(sip.INVITE, headers...), body)
}

func passBack(r *sipnet.Request, response *sip.Response, body mcdata.Body) {
	status := response.StatusCode
	if status == sip.StatusUnauthorized || status == sip.StatusProxyAuthRequired {
		status = sip.StatusForbidden
	}
	passed := r.Response(status, sipnet.Copies(response, "Warning")...)
	if status == statusMultipleChoices {
		passed.AppendHeader(focus(r.Conn))
		mcdata.With(passed, mcdata.Body{Info: body.Info})
	}
	_ = r.Respond(passed)
}

// timerAnswer leaves refreshing to the client, if it asked for a session timer.
func timerAnswer(r *sipnet.Request) []sip.Header {
	interval, _ := mcdata.SessionTimer(r.Request)
	if interval == 0 {
		return nil
	}
	return []sip.Header{sipnet.Header("Require", "timer"), mcdata.SessionExpires(max(interval, mcdata.MinSessionInterval), mcdata.UAC)}
}
