package node

import (
	"context"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/workers/internal/api"
)

const offerTimeout = 10 * time.Second

// sipHandler takes what the MC client hears to the workflows.
type sipHandler struct{ *node }

func (h sipHandler) Invited(ctx context.Context, offer mcclient.Offer) (fffis.SessionID, error) {
	app, sessions := state.OwnerOf(offer.User), h.drivers.Directory
	if offer.Data.Replaces {
		ctx, cancel := context.WithTimeout(ctx, offerTimeout)
		defer cancel()
		id, found := sessions.Replaced(app, offer)
		if !found {
			h.drivers.MC.Refuse(offer.ID, sip.StatusCallTransactionDoesNotExists, "the session to be replaced is not here")
			return "", nil
		}
		return id, h.workflows.Replace(ctx, id, offer)
	}
	session := state.Session{ID: api.NewID[fffis.SessionID](), App: app, State: machines.Requested, Originator: fffis.RemoteApplication, Offer: &offer}
	session.Category = h.drivers.CategoryOf(offer.Priority)
	if err := h.drivers.Gate.Enter(ctx, session.ID, h.drivers.Profile().PriorityDSCP(offer.Priority)); err != nil {
		h.drivers.MC.Refuse(offer.ID, sip.StatusServiceUnavailable, err.Error())
		return "", nil
	}
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	err := h.folder.CheckRoom()
	if err == nil {
		err = sessions.Admit(session, 0)
	}
	if err == nil {
		err = h.workflows.StartSession(ctx, session)
	}
	if err != nil {
		h.drivers.Gate.Leave(session.ID)
		h.log.Error("an incoming session was not recorded", "application", app, "error", err)
		// The engine may have taken the request all the same.
		h.persist("withdraw a refused session", func(ctx context.Context) error {
			if err := h.workflows.DialogEnded(ctx, session.ID, offer.CallID); err != nil {
				return err
			}
			return h.drivers.Withdraw(ctx, session.ID)
		})
	}
	return session.ID, err
}

func (h sipHandler) Moved(ctx context.Context, id fffis.SessionID, dialog mcclient.Dialog) error {
	return h.workflows.PeerMoved(ctx, id, dialog)
}

func (h sipHandler) Ended(id fffis.SessionID, callID string) {
	h.persist("report the end of a dialog", func(ctx context.Context) error { return h.workflows.DialogEnded(ctx, id, callID) })
}

func (h sipHandler) Lost(user mcclient.UserKey, cause error) {
	app := state.OwnerOf(user)
	h.log.Warn("an MC user has lost its registration", "application", app, "plmn", state.DomainOf(user), "cause", cause)
	h.persist("report a lost registration", func(ctx context.Context) error { return h.workflows.UserLost(ctx, app) })
}
