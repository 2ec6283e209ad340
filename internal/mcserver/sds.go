package mcserver

import (
	"context"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// shortData relays a one-to-one standalone SDS or its notification (TS 24.282 9.2.2, 12.2). It stores none, so the sender
// gets its 202 only once the recipient has taken it.
func (s *Server) shortData(from party, r *sipnet.Request, body mcdata.Body) {
	info, refused := s.screenShortData(from, body)
	if refused != nil {
		s.refuse(r, refused.status, refused.warning)
		return
	}
	if target := body.Targets[0]; info.Ext.ToAlias && target.Realm() == s.profile.Realm {
		s.redirect(r, target)
		return
	}
	to, target, refused := s.route(from, body.Targets[0])
	if refused != nil {
		s.refuse(r, refused.status, refused.warning)
		return
	}
	info.RequestURI = mcdata.URI(target)
	passed, recipient := mcdata.Body{Info: &info, Signalling: body.Signalling, Payload: body.Payload}, string(target)
	if to.partner != "" {
		passed.Targets, recipient = []schemas.SIPURI{target}, psi(to.partner)
	}
	ctx, cancel := context.WithTimeout(r.Context(), 3*requestTimeout)
	defer cancel()
	var response *sip.Response
	conn, err := s.connTo(ctx, to)
	if err == nil {
		dialog := sipnet.NewDialog(psi(s.profile.Realm), recipient, recipient)
		response, err = conn.Do(ctx, mcdata.With(dialog.Next(sip.MESSAGE, append(mcdata.AcceptSDS(), sipnet.Header("P-Asserted-Service", mcdata.SDSService))...), passed))
	}
	switch {
	case err != nil:
		r.Reply(sip.StatusRequestTimeout)
	case response.IsSuccess():
		r.Reply(sip.StatusAccepted)
	default:
		answer, _ := mcdata.BodyOf(response)
		passBack(r, response, answer)
	}
}

func (s *Server) screenShortData(from party, body mcdata.Body) (mcdata.Info, *refusal) {
	got := body.Params()
	info := mcdata.Info{RequestType: mcdata.OneToOneSDS, CallingUser: got.CallingUser, Ext: got.Ext}
	switch {
	case got.RequestType != mcdata.OneToOneSDS && got.RequestType != "":
		return info, &refusal{sip.StatusForbidden, "only one-to-one short data is served"}
	case len(body.Targets) != 1:
		return info, &refusal{sip.StatusForbidden, mcdata.WarningNoSDSTarget}
	case len(body.Signalling)+len(body.Payload) > mcdata.MaxSDSSize:
		return info, &refusal{sip.StatusForbidden, mcdata.WarningTooLarge}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	refused := s.identifyLocked(from, &info)
	return info, refused
}
