package mcserver

import (
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// legKey includes the server's own tag, so no peer can choose another's key.
type legKey struct{ callID, localTag string }

// leg is one of a session's two dialogs. Server.mu guards its fields.
type leg struct {
	party  party
	other  *leg
	dialog sipnet.Dialog
	media  mcdata.Media
	// stale is set while the party has not been told the other's latest media.
	stale  bool
	expiry *time.Timer
	// priority is the session's, and needs what the PCF has been asked for it.
	priority schemas.Priority
	needs    []n5.Need
	// settled is closed once the first INVITE has its outcome.
	settled chan struct{}
}

func (l *leg) key() legKey { return legKey{l.dialog.CallID, l.dialog.LocalTag} }

// newLegs lists the callee's leg at once, because its BYE may overtake the handling of its 200.
func (s *Server) newLegs(from, to party, offer mcdata.Media, target schemas.SIPURI) (caller, callee *leg) {
	settled := make(chan struct{})
	caller, callee = &leg{party: from, media: offer, settled: settled}, &leg{party: to, settled: settled}
	caller.other, callee.other = callee, caller
	s.mu.Lock()
	defer s.mu.Unlock()
	next := psi(to.partner)
	if b := s.bindings[to.user]; b != nil {
		next = b.contact
	}
	callee.dialog = sipnet.NewDialog(psi(s.profile.Realm), string(target), next)
	s.legs[callee.key()] = callee
	return caller, callee
}

// legsOfLocked lists a party's established legs.
func (s *Server) legsOfLocked(who party) (legs []*leg) {
	for _, l := range s.legs {
		if l.party == who && l.other.dialog.CallID != "" {
			legs = append(legs, l)
		}
	}
	return legs
}

// forget drops a session, and reports whether it was still there.
func (s *Server) forget(l *leg) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	existed := s.legs[l.key()] != nil
	for _, each := range []*leg{l, l.other} {
		delete(s.legs, each.key())
		if each.expiry != nil {
			each.expiry.Stop()
		}
	}
	s.askForQoSLocked(l)
	return existed
}

// end drops l's session and sends BYE on one leg. A client that misses it learns from the 481 to its next refresh.
func (s *Server) end(l, tell *leg, reason ...sip.Header) {
	if s.forget(l) {
		s.bye(tell, reason...)
	}
}

func (s *Server) bye(l *leg, reason ...sip.Header) {
	s.mu.Lock()
	request := l.dialog.Next(sip.BYE, reason...)
	s.mu.Unlock()
	go func() { _, _ = s.send(l.party, request) }()
}

func (s *Server) restartTimerLocked(l *leg, response *sip.Response) {
	if l.expiry != nil {
		l.expiry.Stop()
	}
	if interval, _ := mcdata.SessionTimer(response); interval != 0 {
		l.expiry = time.AfterFunc(interval, func() {
			if s.forget(l) {
				s.bye(l, mcdata.BearerLost.Header())
				s.bye(l.other, mcdata.BearerLost.Header())
			}
		})
	}
}

func (s *Server) legOf(p *peer, r *sipnet.Request) *leg {
	key := legKey{r.CallID().Value(), r.To().Params.GetOr("tag", "")}
	s.mu.Lock()
	l := s.legs[key]
	s.mu.Unlock()
	if l == nil || !p.is(l.party) {
		return nil
	}
	select {
	case <-l.settled:
	case <-r.Context().Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.legs[key] == nil || !l.dialog.Owns(r.Request) {
		return nil
	}
	return l
}

func (s *Server) inDialog(p *peer, r *sipnet.Request, body mcdata.Body) {
	l := s.legOf(p, r)
	switch {
	case l == nil:
		r.Reply(sip.StatusCallTransactionDoesNotExists)
	case r.Method == sip.BYE:
		s.end(l, l.other, sipnet.Copies(r.Request, "Reason")...)
		s.log.Info("session released", "by", mcdata.Identity(r.From().Address), "reason", sipnet.Value(r.Request, "Reason"))
		r.Reply(sip.StatusOK)
	case r.Method == sip.INVITE, r.Method == sip.UPDATE:
		s.refresh(l, r, body.Media)
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK, allow)
	default:
		r.Reply(sip.StatusMethodNotAllowed, allow)
	}
}

// refresh answers a re-INVITE. New media goes to the other end first; if that is out of reach, it is
// told when it comes back, and the session survives.
func (s *Server) refresh(l *leg, r *sipnet.Request, offer *mcdata.Media) {
	s.mu.Lock()
	l.dialog.Retarget(r.Contact())
	l.takeMediaLocked(offer)
	s.askForQoSLocked(l)
	stale := l.other.stale
	s.mu.Unlock()
	if stale && !s.sync(l.other) {
		r.Reply(sip.StatusCallTransactionDoesNotExists)
		return
	}
	response := r.Response(sip.StatusOK, append(timerAnswer(r), focus(r.Conn))...)
	s.mu.Lock()
	s.restartTimerLocked(l, response)
	if r.Method == sip.INVITE || offer != nil {
		mcdata.With(response, mcdata.Body{Media: &l.other.media})
		l.stale = false
	}
	s.mu.Unlock()
	_ = r.Respond(response)
}

func (l *leg) takeMediaLocked(media *mcdata.Media) {
	if media != nil && media.Version >= l.media.Version {
		l.other.stale = l.other.stale || !media.SameEnd(l.media)
		l.media = *media
	}
}

// probe asks a party that has connected anew which of its sessions it still has.
func (s *Server) probe(who party) {
	s.mu.Lock()
	legs := s.legsOfLocked(who)
	s.mu.Unlock()
	for _, l := range legs {
		s.sync(l)
	}
}

// sync brings a party up to date on a leg. If the party no longer knows the dialog, the session ends and sync returns false.
func (s *Server) sync(l *leg) bool {
	s.mu.Lock()
	told := l.other.media
	request := l.dialog.Next(sip.OPTIONS)
	if l.stale {
		request = mcdata.With(l.dialog.Next(sip.INVITE), mcdata.Body{Media: &told})
	}
	s.mu.Unlock()
	response, err := s.send(l.party, request)
	if refused, ok := errors.AsType[*sipnet.Refusal](err); ok && refused.Status == sip.StatusCallTransactionDoesNotExists {
		s.end(l, l.other, mcdata.BearerLost.Header())
		return false
	}
	if err == nil && request.IsInvite() {
		answer, _ := mcdata.BodyOf(response)
		s.mu.Lock()
		defer s.mu.Unlock()
		l.stale = told != l.other.media
		l.dialog.Retarget(response.Contact())
		l.takeMediaLocked(answer.Media)
		s.askForQoSLocked(l)
	}
	return true
}
