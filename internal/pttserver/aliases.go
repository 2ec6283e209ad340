package pttserver

import (
	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/alias"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// publishAliases takes a user's whole wanted set (TS 24.379 9A.2.2). The outcome goes out in a NOTIFY.
func (s *Server) publishAliases(u *user, r *sipnet.Request, presence *mcdata.Presence) *refusal {
	var wanted, listed []schemas.SIPURI
	expires := sipnet.Value(r.Request, "Expires")
	switch {
	case expires != "0" && expires != mcdata.Forever:
		r.Reply(sip.StatusIntervalToBrief, sipnet.Header("Min-Expires", mcdata.Forever))
		return nil
	case presence == nil:
		return &refusal{status: sip.StatusBadRequest, reason: "the presence document is missing"}
	case expires != "0":
		wanted = presence.Wanted()
	}
	for _, id := range s.accounts[u.id].Aliases {
		listed = append(listed, mcdata.Alias(id, s.Profile.Realm))
	}
	s.mu.Lock()
	if s.users[u.id] == u {
		s.setAliasesLocked(u, s.aliases.Permitted(s.accounts[u.id], listed, wanted), presence.Tuple.Status.TakeOver)
	}
	s.mu.Unlock()
	r.Reply(sip.StatusOK, sipnet.Header("Expires", expires))
	s.notifyAliases(u, presence.RequestID)
	return nil
}

func (s *Server) setAliasesLocked(u *user, wanted []schemas.SIPURI, takeOver bool) {
	for alias := range u.aliases {
		s.aliases.Release(alias, u.id)
	}
	u.aliases = map[schemas.SIPURI]mcdata.AliasState{}
	for _, alias := range wanted {
		state, displaced := s.aliases.Claim(alias, u.id, takeOver)
		if state != "" {
			u.aliases[alias] = state
		}
		for _, former := range displaced {
			s.Log.Info("an alias was taken over", "alias", alias, "user", u.id, "from", former)
			delete(s.users[former].aliases, alias)
			s.reconsiderLocked(former)
			go s.notifyAliases(s.users[former], "")
		}
	}
	s.reconsiderLocked(u.id)
}

// subscribeAliases follows a user's own aliases. Any other question is answered once.
func (s *Server) subscribeAliases(u *user, r *sipnet.Request, about schemas.SIPURI) *refusal {
	about, expires := alias.Question(u.id, about, r)
	response := r.Response(sip.StatusOK, sipnet.Header("Expires", expires), r.Conn.Contact(mcptt.ServiceUser, ""))
	dialog := sipnet.CalleeDialog(r.Request, response)
	s.mu.Lock()
	answer, allowed := s.aliases.Interrogate(u.id, about)
	if expires != "0" {
		u.subscription = &dialog
	} else if u.subscription != nil && u.subscription.Owns(r.Request) {
		dialog, u.subscription = *u.subscription, nil
	}
	s.mu.Unlock()
	switch {
	case !allowed:
		return forbid(mcptt.WarningNotAuthorised, "no active alias has the right %s", schemas.Interrogate)
	case r.Respond(response) != nil:
	case expires != "0":
		s.notifyAliases(u, "")
	default:
		_ = s.send(r.Conn, mcptt.With(notification(&dialog, r.Conn, mcdata.PresenceEvent, subscriptionEnded), mcptt.Body{Holdings: answer}))
	}
	return nil
}

// The values of Subscription-State.
const subscriptionActive, subscriptionEnded = "active", "terminated;reason=noresource"

func notification(dialog *sipnet.Dialog, conn *sipnet.Conn, event, subscription string) *sip.Request {
	return dialog.Next(sip.NOTIFY, conn.Contact(mcptt.ServiceUser, ""), sipnet.Header("Event", event), sipnet.Header("Subscription-State", subscription))
}

func (s *Server) notifyAliases(u *user, requestID string) {
	u.notifying.Lock()
	defer u.notifying.Unlock()
	conn, _ := s.Registrar.Route(u.id)
	s.mu.Lock()
	if conn == nil || u.subscription == nil {
		s.mu.Unlock()
		return
	}
	request := notification(u.subscription, conn, mcdata.PresenceEvent, subscriptionActive)
	status := mcdata.NewStatus(u.id, u.clientID, requestID, u.aliases)
	s.mu.Unlock()
	// A client that misses this subscribes again when it registers again.
	_ = s.send(conn, mcptt.With(request, mcptt.Body{Presence: status}))
}
