package node

import (
	"context"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/fsomr"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// Received takes the SDS of profile management. No application of the gateway takes any.
func (h sipHandler) Received(ctx context.Context, data mcclient.ShortData) error {
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	profile := h.drivers.Profile()
	if !profile.Manages(state.OwnerOf(data.User)) {
		return &sipnet.Refusal{Status: sip.StatusForbidden, Warning: "this user takes no short data"}
	}
	if data.IsReceipt {
		return h.workflows.ProfileAcknowledged(ctx, data.Conversation)
	}
	note, err := fsomr.ParseNote(data.Text)
	switch {
	case err != nil:
		return err
	case profile.Kind == schemas.KindTrackside && note.Outcome != nil:
		// Only the train that was told of the profile knows its id.
		return h.workflows.ProfileReported(ctx, data.Conversation, *note.Outcome)
	case profile.Kind == schemas.KindTrackside || !isSource(profile, data):
		return &sipnet.Refusal{Status: sip.StatusForbidden, Warning: "the sender is not this gateway's management.source"}
	}
	announced := &state.Announcement{Sender: data.Sender, Message: data.ID, WantsReceipt: data.WantsReceipt, Port: note.Port}
	if err = h.folder.CheckRoom(); err == nil {
		_, err = h.workflows.UpdateProfile(ctx, state.ProfileUpdate{ID: data.Conversation, Pushed: true, Announced: announced})
	}
	if err != nil {
		return &sipnet.Refusal{Status: sip.StatusBusyHere, Warning: state.Describe(err)}
	}
	return nil
}

// isSource reads management.source as a session's remote id is read.
func isSource(profile *schemas.Gateway, data mcclient.ShortData) bool {
	home, _ := profile.Domain(profile.HomeDomain)
	source := profile.Management.Source
	names := []schemas.SIPURI{schemas.SIPURI(source), mcdata.Alias(source, home.Realm)}
	if remote, mapped := profile.Remote(source); mapped {
		names = []schemas.SIPURI{remote.URI}
	}
	return slices.Contains(names, data.Sender) || slices.Contains(names, data.Alias)
}

// serveProfiles lets trains fetch what the trackside has announced.
func (n *node) serveProfiles() error {
	if n.profile.Kind != schemas.KindTrackside || !n.profile.Manages(schemas.ManagementID) {
		return nil
	}
	for _, own := range n.profile.ApplicationNetwork.Addresses {
		if err := n.drivers.Spool.Serve(n.life, netip.AddrPortFrom(own.Addr(), n.profile.Management.Port)); err != nil {
			return err
		}
	}
	return nil
}
