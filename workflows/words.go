package workflows

import (
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// This file says in words what state each long-lived workflow is in. The Temporal UI reads them as Markdown.

// literal keeps a name that a peer or an application chose from being read as markup.
func literal[Text ~string](text Text) string {
	return "`" + strings.Map(func(r rune) rune {
		if r == '`' || unicode.IsControl(r) {
			return '\''
		}
		return r
	}, string(text)) + "`"
}

type gatewayView struct {
	serving, target      fffis.PLMN
	connected, radios    int
	started, closing, up bool
}

func (g *gateway) view() gatewayView {
	v := gatewayView{serving: g.Transport.Serving, radios: len(g.Transport.Radios), started: g.Started, closing: g.closing}
	_, v.up = g.Transport.ServingLink()
	for _, radio := range g.Transport.Radios {
		if radio.State == machines.RadioConnected {
			v.connected++
		}
	}
	if pending := g.Transitions.Pending; len(pending) > 0 {
		v.target = pending[0].Target
	}
	return v
}

func (v gatewayView) index() index { return index{domain: v.serving} }

func (v gatewayView) words() string {
	switch {
	case v.closing:
		return "Closing the operation: the applications are warned, and then deregistered."
	case !v.started:
		return fmt.Sprintf("Starting the operation in %s.", v.serving)
	case v.target != "":
		return fmt.Sprintf("In transition from %s to %s.", v.serving, v.target)
	case v.serving == schemas.GSMR:
		return "Under GSM-R, waiting for a Network Transition Trigger."
	case !v.up:
		return fmt.Sprintf("No IP path into %s. The gateway keeps trying.", v.serving)
	}
	return fmt.Sprintf("Served by %s. Radios and interfaces connected: %d of %d.", v.serving, v.connected, v.radios)
}

type applicationView struct {
	app            fffis.StaticID
	binding        machines.BindingState
	domain, former fffis.PLMN
	tight, served  bool
	problem        string
}

func (a *application) view() applicationView {
	v := applicationView{
		app: a.Traits.ID, binding: a.Context.Binding, domain: a.Transport.Serving, tight: a.Traits.Tight, served: a.Client.Current.InService(), problem: a.Client.Problem,
	}
	if a.Client.Current != nil {
		v.domain = a.Client.Current.PLMN
	}
	if a.Client.Former != nil {
		v.former = a.Client.Former.PLMN
	}
	return v
}

func (v applicationView) index() index { return index{domain: v.domain} }

func (v applicationView) words() string {
	text := literal(v.app) + " is not registered."
	switch v.binding {
	case machines.Registered:
		text = literal(v.app) + " is registered, and its event stream is not open."
	case machines.LocallyBound:
		text = literal(v.app) + " is locally bound."
	}
	switch {
	case v.tight:
		text += " It is tight-coupled, and brings its own MC client."
	case v.served:
		text += fmt.Sprintf(" Its MC user is ready in %s.", v.domain)
	case v.problem != "":
		text += " It has no service: " + literal(v.problem)
	default:
		text += " It has no MC user now."
	}
	if v.former != "" {
		text += fmt.Sprintf(" Its former MC user still carries sessions in %s.", v.former)
	}
	return text
}

type sessionView struct {
	state       machines.SessionState
	app         fffis.StaticID
	remote      fffis.RemoteID
	category    fffis.CommunicationCategory
	domain      fffis.PLMN
	local, peer netip.AddrPort
}

func (s *session) view() sessionView { return viewOf(&s.Session) }

func viewOf(s *state.Session) sessionView {
	v := sessionView{state: s.State, app: s.App, remote: s.Remote, category: s.Category, domain: s.AskedIn}
	switch c := s.Connection; {
	case c != nil:
		v.domain, v.local, v.peer = state.DomainOf(c.Dialog.User), c.Tunnel.Local, c.Tunnel.Peer
	case s.Offer != nil:
		v.domain = state.DomainOf(s.Offer.User)
	}
	return v
}

func (v sessionView) index() index { return index{communication: v.category, domain: v.domain} }

func (v sessionView) words() string {
	app, remote := literal(v.app), literal(v.remote)
	switch v.state {
	case machines.Requested:
		return fmt.Sprintf("A session of %s is being prepared.", app)
	case machines.Inviting:
		return fmt.Sprintf("%s is calling %s.", app, remote)
	case machines.Offered:
		return fmt.Sprintf("%s is calling, and %s has not answered yet.", remote, app)
	case machines.Established:
		return fmt.Sprintf("Established between %s and %s, for %s, through %s. Its tunnel runs from `%s` to `%s`.", app, remote, literal(v.category), v.domain, v.local, v.peer)
	case machines.Releasing:
		return fmt.Sprintf("The session of %s with %s is being released.", app, remote)
	}
	if v.local.IsValid() {
		return fmt.Sprintf("The session of %s with %s has ended.", app, remote)
	}
	return fmt.Sprintf("The session of %s with %s was not established.", app, remote)
}
