package state

import (
	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// ProfileUpdate is one attempt to put a profile in force. The profile itself waits in the spool under ID.
type ProfileUpdate struct {
	Settings Settings  `json:"settings"`
	ID       uuid.UUID `json:"id"`
	// Pushed is false for a reload of the gateway's file.
	Pushed bool `json:"pushed,omitempty"`
	// Announced is set for a profile that is still to be fetched.
	Announced *Announcement `json:"announced,omitempty"`
}

// Announcement is the SDS that told a train of a profile.
type Announcement struct {
	Sender       schemas.SIPURI `json:"sender"`
	Message      uuid.UUID      `json:"message"`
	WantsReceipt bool           `json:"wantsReceipt,omitempty"`
	Port         uint16         `json:"port"`
}

// ProfileReport is a train's reply to an announcement.
type ProfileReport struct {
	Update  ProfileUpdate           `json:"update"`
	Outcome operator.ProfileOutcome `json:"outcome"`
}

// ProfileDelivery takes a spooled profile from the trackside to a train.
type ProfileDelivery struct {
	Settings Settings       `json:"settings"`
	ID       uuid.UUID      `json:"id"`
	To       fffis.RemoteID `json:"to"`
}

// Roster gives a gateway's workflow its applications and settings, after it has closed down those that leave.
type Roster struct {
	Settings     Settings         `json:"settings"`
	Applications []fffis.StaticID `json:"applications"`
	Leaving      []fffis.StaticID `json:"leaving,omitempty"`
}

// CertificateStanding is how long the API's certificate can wait for its renewal.
type CertificateStanding struct {
	// Managed is false once the profile has no api.acme.
	Managed bool             `json:"managed"`
	DueIn   schemas.Duration `json:"dueIn"`
	Retry   schemas.Duration `json:"retry"`
}
