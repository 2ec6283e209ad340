package state

import (
	"net/netip"

	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Session is all that a gateway knows of one session.
type Session struct {
	ID         fffis.SessionID             `json:"sessionId"`
	App        fffis.StaticID              `json:"staticId"`
	DynamicID  fffis.DynamicID             `json:"dynamicId,omitempty"`
	State      machines.SessionState       `json:"state"`
	Originator fffis.Originator            `json:"originator"`
	Category   fffis.CommunicationCategory `json:"communicationCategory,omitempty"`
	Remote     fffis.RemoteID              `json:"remoteId,omitempty"`
	// AskedIn is the domain that served the application at its request. It spares the index a second write.
	AskedIn fffis.PLMN `json:"askedIn,omitempty"`
	// Local is the application's address. A network has none.
	Local netip.Addr `json:"localAppIpAddress,omitzero"`
	// Offer is the INVITE of an incoming session.
	Offer      *mcclient.Offer `json:"offer,omitempty"`
	Connection *Connection     `json:"connection,omitempty"`
}

// Connection is an established session's dialog and tunnel.
type Connection struct {
	Dialog mcclient.Dialog `json:"dialog"`
	Tunnel tunnel.Spec     `json:"tunnel"`
	// NextHop and Destination are what the originator is told.
	NextHop     netip.Addr `json:"nextHop,omitzero"`
	Destination netip.Addr `json:"destination,omitzero"`
	// Crossing marks a session that was opened during that transition, before the target domain was ready.
	Crossing Crossing `json:"crossing,omitempty"`
}

// WithDialog is the connection with its tunnel between the dialog's media addresses.
func (c Connection) WithDialog(dialog mcclient.Dialog) *Connection {
	c.Dialog = dialog
	c.Tunnel.Local, c.Tunnel.Peer, c.Tunnel.PeerSourcePort = dialog.Local.Address, dialog.Remote.Address, dialog.Remote.SourcePort
	return &c
}

// SessionTask is the input of a session's workflow.
type SessionTask struct {
	Settings Settings `json:"settings"`
	Session  Session  `json:"session"`
}

// Refusal is a final SIP response other than a success.
type Refusal struct {
	Status  int    `json:"status"`
	Warning string `json:"warning,omitempty"`
}

// InviteOutcome has a connection or a refusal.
type InviteOutcome struct {
	Connection *Connection `json:"connection,omitempty"`
	Refusal    *Refusal    `json:"refusal,omitempty"`
}

// Screening is what the profile and the Application Context say of an incoming session.
type Screening struct {
	// Network is set for a host-to-network session, which no application has to accept.
	Network   bool            `json:"network,omitempty"`
	DynamicID fffis.DynamicID `json:"dynamicId,omitempty"`
	Bound     bool            `json:"bound"`
	Allowed   bool            `json:"allowed"`
	// Announced is set if the application has been told of the session already.
	Announced bool                        `json:"announced,omitempty"`
	Full      bool                        `json:"full,omitempty"`
	Category  fffis.CommunicationCategory `json:"communicationCategory"`
	Remote    fffis.RemoteID              `json:"remoteId"`
}

// OfferRefusal answers an INVITE.
type OfferRefusal struct {
	Offer mcclient.OfferID `json:"offer"`
	Refusal
}

// Move takes a session to a user's current path or, for another user, to that user.
type Move struct {
	Session Session `json:"session"`
	User    User    `json:"user"`
}

// HangUp ends a session's dialogs, but for the one with the Call-ID in Keep.
type HangUp struct {
	Session fffis.SessionID `json:"sessionId"`
	Keep    string          `json:"keep,omitempty"`
}

// Release asks a session to end. Notify is false when its application asked, or is gone.
type Release struct {
	Notify bool `json:"notify"`
}

// Selection picks sessions of one application. Empty fields match all.
type Selection struct {
	App       fffis.StaticID   `json:"staticId"`
	DynamicID fffis.DynamicID  `json:"dynamicId,omitempty"`
	User      mcclient.UserKey `json:"user,omitempty"`
	// During and NotDuring go by the transition in which a session was opened.
	During    Crossing `json:"during,omitempty"`
	NotDuring Crossing `json:"notDuring,omitempty"`
}

// Releases ends the selected sessions.
type Releases struct {
	Selection Selection `json:"selection"`
	Release
}

// Follow asks a session to move to a user. With Wait, the answer comes once the session has tried.
type Follow struct {
	User User `json:"user"`
	Wait bool `json:"wait,omitempty"`
}

// Moves has the selected sessions follow a user.
type Moves struct {
	Selection Selection `json:"selection"`
	Follow
}
