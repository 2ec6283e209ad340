package activities

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"unicode/utf8"

	"github.com/frmcs/frmcs/internal/fsomr"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// ScreenOffer holds an incoming session against the Application Context and the profile.
func (g *Gateway) ScreenOffer(_ context.Context, s state.Session) (state.Screening, error) {
	now := g.d.Directory.Application(s.App)
	app, isApplication := g.d.Profile().Application(s.App)
	screening := state.Screening{
		Network: !isApplication, DynamicID: now.Context.DynamicID, Bound: (now.Bound || !isApplication) && !now.Context.Leaving,
		Full: now.Sessions > g.d.Hosted(s.App).MaxSessions, Category: g.d.CategoryOf(s.Offer.Priority), Remote: callerOf(s.Offer),
	}
	if told, posted := g.d.Directory.Posted(s.App, offerKey(s.ID)); posted {
		screening.Announced, screening.DynamicID = true, told
	}
	screening.Allowed = !isApplication || app.IncomingSessions && app.Allows(screening.Remote, screening.Category) == nil
	if g.d.Profile().Manages(s.App) {
		// It is the train that opens the session for a profile.
		screening.Allowed = g.d.Profile().Kind == schemas.KindTrackside
	}
	return screening, nil
}

// callerOf falls back to the MC service ID, for a caller whose application-data is of another form.
func callerOf(offer *mcclient.Offer) fffis.RemoteID {
	for _, id := range []string{string(offer.Data.AppID), string(offer.Caller)} {
		if length := utf8.RuneCountInString(id); length >= 3 && length <= 256 {
			return fffis.RemoteID(id)
		}
	}
	return "unknown"
}

// RefuseOffer gives an INVITE its final response.
func (g *Gateway) RefuseOffer(_ context.Context, r state.OfferRefusal) error {
	g.d.MC.Refuse(r.Offer, r.Status, r.Warning)
	return nil
}

// AcceptOffer sets the tunnel up and answers the session's offer with 200. For a session that has a
// connection, the offer replaces its dialog.
func (g *Gateway) AcceptOffer(_ context.Context, s state.Session) (*state.Connection, error) {
	connection, err := g.accept(s)
	switch {
	case errors.Is(err, mcclient.ErrOfferGone):
		return nil, state.SessionGone.Refuse(err.Error())
	case err != nil:
		return nil, state.Impossible.Refuse(err.Error())
	}
	g.d.MC.Forget(s.ID, connection.Dialog.CallID)
	return connection, nil
}

func (g *Gateway) accept(s state.Session) (*state.Connection, error) {
	offer, client := s.Offer, g.d.Directory.Application(s.App).Client
	users := client.Users()
	index := slices.IndexFunc(users, func(u *state.User) bool { return u.Key() == offer.User })
	if index < 0 {
		return nil, mcclient.ErrOfferGone
	}
	path := users[index].Route.For(s.Category)
	local, err := path.Source(offer.Remote.Address.Addr())
	if err != nil {
		return nil, err
	}
	if g.d.Profile().Manages(s.App) {
		s.Local = fsomr.Address(g.d.Profile(), offer.Data.AppIP)
	}
	network, toNetwork := g.d.Profile().Network(fffis.RemoteID(s.App))
	// A network is reached in the caller's IP version, or in that of its first DNS server if the caller names none.
	virtualLike := s.Local
	if toNetwork {
		virtualLike = cmp.Or(offer.Data.AppIP, network.DNS[0])
	}
	reserved, err := g.d.Plane.Reserve(tunnel.ID(s.ID), local, virtualLike)
	if err != nil {
		return nil, err
	}
	spec := tunnel.Spec{
		Local: reserved.Local, Peer: offer.Remote.Address, PeerSourcePort: offer.Remote.SourcePort, PathMTU: path.MTU, PathUnit: path.Unit,
		DSCP: g.d.Profile().DSCP(s.Category), Inside: tunnel.Pair{Near: s.Local, Far: reserved.Virtual}, Network: network.Prefixes,
	}
	answer := mcdata.SessionAnswer{Hosts: []netip.Addr{s.Local}}
	switch {
	case toNetwork:
		answer, spec.Wire.Far = mcdata.SessionAnswer{DNS: network.DNS}, offer.Data.AppIP
	case offer.Data.Translates && g.d.Profile().Kind == schemas.KindOnboard:
		answer.VirtualIP, spec.Wire = reserved.Virtual, spec.Inside
	case offer.Data.VirtualIP.IsValid():
		spec.Wire = tunnel.Pair{Near: offer.Data.VirtualIP, Far: offer.Data.AppIP}
	}
	// The caller may send as soon as it has the 200.
	if err := g.d.Plane.Apply(tunnel.ID(s.ID), spec); err != nil {
		return nil, err
	}
	dialog, err := g.d.MC.Accept(s.ID, *offer, reserved.Local, answer)
	return &state.Connection{Dialog: dialog, Tunnel: spec}, err
}
