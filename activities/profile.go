package activities

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/fsomr"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// sendShortData speaks as the gateway's own MC user.
func (g *Gateway) sendShortData(ctx context.Context, to func(state.User) mcclient.Recipient, message mcdata.SDS) error {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	user, _, err := g.awaitUser(ctx, state.Session{App: schemas.ManagementID})
	if err != nil {
		return errors.New("the management's MC user is not registered")
	}
	return g.d.MC.Send(ctx, user.Key(), to(user), message)
}

func senderOf(u state.ProfileUpdate) func(state.User) mcclient.Recipient {
	return func(state.User) mcclient.Recipient { return mcclient.Recipient{URI: u.Announced.Sender} }
}

// AnnounceProfile tells a train of a profile by standalone SDS (TS 24.282 9.2.2).
func (g *Gateway) AnnounceProfile(ctx context.Context, d state.ProfileDelivery) error {
	if !g.d.Profile().Manages(schemas.ManagementID) {
		return state.Impossible.Refuse("the profile has no management.mcUser")
	}
	return g.sendShortData(ctx, func(user state.User) mcclient.Recipient {
		remote := g.remote(state.Session{Remote: d.To}, user)
		return mcclient.Recipient{URI: remote.URI, IsAlias: remote.Alias}
	}, mcdata.SDS{Conversation: d.ID, ID: d.ID, WantsReceipt: true, Text: fsomr.Note{Port: g.d.Profile().Management.Port}.Text()})
}

// AcknowledgeProfile sends the delivery notification (TS 24.282 12.2.1).
func (g *Gateway) AcknowledgeProfile(ctx context.Context, u state.ProfileUpdate) error {
	return g.sendShortData(ctx, senderOf(u), mcdata.SDS{Conversation: u.ID, ID: u.Announced.Message, IsReceipt: true})
}

// ReportProfile tells the trackside what became of its profile.
func (g *Gateway) ReportProfile(ctx context.Context, r state.ProfileReport) error {
	return g.sendShortData(ctx, senderOf(r.Update), mcdata.SDS{Conversation: r.Update.ID, ID: uuid.New(), Text: fsomr.Note{Outcome: &r.Outcome}.Text()})
}

// FetchProfile opens a session in which the gateway is its own application, and gets the profile through it.
func (g *Gateway) FetchProfile(ctx context.Context, u state.ProfileUpdate) error {
	ctx, cancel := withMargin(ctx)
	defer cancel()
	profile := g.d.Profile()
	session := state.Session{
		ID: fffis.SessionID(strings.ToUpper(uuid.NewString())), App: schemas.ManagementID, State: machines.Requested, Originator: fffis.LocalApplication,
		Category: schemas.DefaultCategory, Remote: profile.Management.Source, Local: fsomr.Address(profile, netip.Addr{}),
	}
	if err := g.d.Directory.Admit(session, 0); err != nil {
		return err
	}
	if err := g.d.Workflows.StartSession(ctx, session); err != nil {
		return errors.Join(err, g.d.Withdraw(ctx, session.ID))
	}
	err := g.d.Directory.Await(ctx, func() bool {
		now, listed := g.d.Directory.Session(session.ID)
		session.Connection = now.Connection
		return !listed || now.State == machines.Established
	})
	if session.Connection == nil {
		return errors.Join(fmt.Errorf("no session with %s came about", session.Remote), err)
	}
	return g.d.Spool.Fetch(ctx, u.ID, session.Local, netip.AddrPortFrom(session.Connection.Destination, u.Announced.Port))
}

// CloseFetchSessions ends those of every attempt, a crashed one's included.
func (g *Gateway) CloseFetchSessions(ctx context.Context, _ state.ProfileUpdate) error {
	for _, session := range g.d.Directory.Select(state.Selection{App: schemas.ManagementID}) {
		if err := g.d.Withdraw(ctx, session.ID); err != nil {
			return err
		}
	}
	return nil
}

// CheckProfile refuses a profile that must not be applied.
func (g *Gateway) CheckProfile(_ context.Context, u state.ProfileUpdate) (uuid.UUID, error) {
	checked, err := g.d.Profiles.Check(u)
	if err != nil {
		return checked, state.Impossible.Refuse(fmt.Sprintf("%.4000s", err))
	}
	return checked, nil
}

// ApplyProfile puts a checked profile in force, or leaves the old one so.
func (g *Gateway) ApplyProfile(ctx context.Context, u state.ProfileUpdate) (operator.ProfileOutcome, error) {
	return g.d.Profiles.Apply(ctx, u)
}

// NoteOutcome logs how an update or a delivery ended.
func (g *Gateway) NoteOutcome(_ context.Context, o operator.ProfileOutcome) error {
	g.log.Info("a profile update has ended", "node", o.Node, "result", o.Result, "revision", o.Revision, "reason", o.Reason, "waiting", o.Waiting)
	return nil
}

// DiscardProfile takes a profile out of the spool.
func (g *Gateway) DiscardProfile(_ context.Context, id uuid.UUID) error {
	g.d.Spool.Remove(id)
	return nil
}
