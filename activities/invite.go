package activities

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/schemas"
)

// ServiceProblem is empty if a session's application has an MC user to open it with.
func (g *Gateway) ServiceProblem(_ context.Context, s state.Session) (string, error) {
	if _, _, ok := g.d.Directory.Serving(s.App, "", g.d.MC.Ready); ok {
		return "", nil
	}
	if problem := g.d.Directory.Application(s.App).Client.Problem; problem != "" {
		return problem, nil
	}
	if transport, _ := g.d.Directory.Transport(); transport.Serving == schemas.GSMR {
		return "the train is under GSM-R", nil
	} else if _, up := transport.ServingLink(); !up {
		return "no transport domain is available", nil
	}
	return "the MC user is not registered", nil
}

// AwaitService waits until a session's application has an MC user.
func (g *Gateway) AwaitService(ctx context.Context, s state.Session) error {
	g.d.Gate.Leave(s.ID)
	_, _, err := g.awaitUser(ctx, s)
	return err
}

func (g *Gateway) awaitUser(ctx context.Context, s state.Session) (user state.User, crossing state.Crossing, err error) {
	err = g.d.Directory.Await(ctx, func() (ok bool) {
		user, crossing, ok = g.d.Directory.Serving(s.App, s.ID, g.d.MC.Ready)
		return ok
	})
	return user, crossing, err
}

// remote is step 3 of session initiation: where a remote id leads from a user's domain.
func (g *Gateway) remote(s state.Session, user state.User) schemas.Remote {
	if remote, mapped := g.d.Profile().Remote(s.Remote); mapped {
		return remote
	}
	if strings.HasPrefix(string(s.Remote), "sip:") {
		// The API has refused one that does not parse.
		uri, _ := mcdata.ParseURI(string(s.Remote))
		return schemas.Remote{URI: uri}
	}
	domain, _ := g.d.Profile().Domain(user.PLMN)
	return schemas.Remote{URI: mcdata.Alias(s.Remote, domain.Realm), Alias: true}
}

// invite reserves the session's port and virtual address, and sends the INVITE as a user.
func (g *Gateway) invite(ctx context.Context, s state.Session, user state.User) (*state.Connection, mcdata.SessionAnswer, error) {
	remote := g.remote(s, user)
	signalling, err := g.d.MC.SignallingAddress(user.Key())
	if err != nil {
		return nil, mcdata.SessionAnswer{}, err
	}
	path := user.Route.For(s.Category)
	local, err := path.Source(signalling)
	if err != nil {
		return nil, mcdata.SessionAnswer{}, state.Impossible.Refuse(err.Error())
	}
	virtualLike := s.Local
	if len(remote.Network) > 0 {
		virtualLike = netip.Addr{}
	}
	reserved, err := g.d.Plane.Reserve(tunnel.ID(s.ID), local, virtualLike)
	if err != nil {
		return nil, mcdata.SessionAnswer{}, state.Impossible.Refuse(err.Error())
	}
	dialog, answer, err := g.d.MC.Invite(ctx, mcclient.Invitation{
		Session: s.ID, User: user.Key(), Target: remote.URI, ToAlias: remote.Alias, Priority: g.d.Profile().Categories[s.Category],
		Local: reserved.Local, Interval: g.d.Profile().Timers.SessionExpires.Duration,
		Data: mcdata.SessionRequest{
			AppID: g.d.Hosted(s.App).RemoteID, AppIP: s.Local, VirtualIP: reserved.Virtual,
			Translates: g.d.Profile().Kind == schemas.KindTrackside, Session: s.ID, Replaces: s.Connection != nil,
		},
	})
	inside := tunnel.Pair{Near: s.Local, Far: reserved.Virtual}
	return state.Connection{
		Tunnel:  tunnel.Spec{PathMTU: path.MTU, PathUnit: path.Unit, DSCP: g.d.Profile().DSCP(s.Category), Inside: inside, Wire: inside, Network: remote.Network},
		NextHop: g.d.Profile().ApplicationNetwork.NextHop(s.Local), Destination: reserved.Virtual,
	}.WithDialog(dialog), answer, err
}

// Invite is MCData IPcon session establishment (TS 103 765-2 6.2.2.3). A refusal is an outcome, not an error.
func (g *Gateway) Invite(ctx context.Context, s state.Session) (state.InviteOutcome, error) {
	g.d.Gate.AwaitPeer(s.ID)
	// An earlier attempt may have got further than its workflow knows.
	g.d.MC.HangUp(ctx, s.ID, "")
	user, crossing, err := g.awaitUser(ctx, s)
	if err != nil {
		return state.InviteOutcome{}, err
	}
	connection, answer, err := g.invite(ctx, s, user)
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok {
		return state.InviteOutcome{Refusal: &state.Refusal{Status: refusal.Status, Warning: refusal.Warning}}, nil
	}
	if err != nil {
		return state.InviteOutcome{}, err
	}
	if err := takeAnswer(connection, answer); err != nil {
		return state.InviteOutcome{}, state.Impossible.Refuse(fmt.Sprintf("%s: %v", s.Remote, err))
	}
	connection.Crossing = crossing
	return state.InviteOutcome{Connection: connection}, nil
}

func takeAnswer(c *state.Connection, answer mcdata.SessionAnswer) error {
	spec := &c.Tunnel
	switch host := mcdata.OfVersion(answer.Hosts, answer.VirtualIP); {
	case len(spec.Network) > 0:
		if c.Destination = mcdata.OfVersion(answer.DNS, spec.Inside.Near); !c.Destination.IsValid() {
			return errors.New("the network has no DNS server of the application's IP version")
		}
	case len(answer.Hosts) == 0:
		return errors.New("it is a network, but the profile's remotes do not list its prefixes")
	case answer.VirtualIP.IsValid() && host.IsValid():
		// The callee is on board and leaves the NAT to this end.
		spec.Wire = tunnel.Pair{Near: answer.VirtualIP, Far: host}
	}
	return nil
}

// Reinvite puts a session on its user's current path and connection.
func (g *Gateway) Reinvite(ctx context.Context, m state.Move) (*state.Connection, error) {
	moved, path := *m.Session.Connection, m.User.Route.For(m.Session.Category)
	local, err := path.Source(moved.Tunnel.Peer.Addr())
	if err != nil {
		return nil, state.Impossible.Refuse(err.Error())
	}
	// The new socket is there before the peer learns of it, so nothing that it sends is lost.
	reserved, err := g.d.Plane.Reserve(tunnel.ID(m.Session.ID), local, netip.Addr{})
	if err != nil {
		return nil, err
	}
	dialog, err := g.d.MC.Reinvite(ctx, m.Session.ID, moved.Dialog.CallID, reserved.Local)
	switch {
	case errors.Is(err, mcclient.ErrDialogGone):
		return nil, state.SessionGone.Refuse(err.Error())
	case errors.Is(err, mcclient.ErrNotRegistered):
		// The user's next registration asks again, and may be waiting for this step to end.
		return nil, state.Impossible.Refuse(err.Error())
	case err != nil:
		return nil, err
	}
	moved.Tunnel.PathMTU, moved.Tunnel.PathUnit = path.MTU, path.Unit
	return g.switchTo(m.Session, moved.WithDialog(dialog))
}

// Replace opens a second dialog for a session as another user (FIS 4.1.6.3.8 step 7b). The session keeps its addresses.
func (g *Gateway) Replace(ctx context.Context, m state.Move) (*state.Connection, error) {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	fresh, _, err := g.invite(ctx, m.Session, m.User)
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok {
		return nil, state.Impossible.Refuse(refusal.Error())
	}
	if err != nil {
		return nil, err
	}
	moved := *m.Session.Connection
	moved.Tunnel.PathMTU, moved.Tunnel.PathUnit, moved.Crossing = fresh.Tunnel.PathMTU, fresh.Tunnel.PathUnit, 0
	return g.switchTo(m.Session, moved.WithDialog(fresh.Dialog))
}

// switchTo moves the tunnel at once: the peer has switched already, and takes the old path only briefly.
func (g *Gateway) switchTo(s state.Session, connection *state.Connection) (*state.Connection, error) {
	if err := g.d.Plane.Apply(tunnel.ID(s.ID), connection.Tunnel); err != nil {
		return nil, state.Impossible.Refuse(err.Error())
	}
	return connection, nil
}
