package operator

import (
	"context"
	"net/http"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// ProfilePath takes a ProfileRequest, and answers with a ProfileOutcome once there is one.
const ProfilePath = "/operator/v1/profile"

// ProfileRequest with no signed profile has the gateway read its own file again.
type ProfileRequest struct {
	Signed envelope.Signed `json:"signed,omitempty"`
	// To has a Trackside Gateway pass the profile on to the management of that train.
	To fffis.RemoteID `json:"to,omitempty"`
}

// ProfileResult is what became of a profile.
type ProfileResult string

// The results.
const (
	Applied ProfileResult = "applied"
	// Pending waits, whole, for the gateway's next start.
	Pending ProfileResult = "pending"
	Refused ProfileResult = "refused"
	// Undelivered has not reached the train. Unconfirmed has, but no result came back.
	Undelivered ProfileResult = "undelivered"
	Unconfirmed ProfileResult = "unconfirmed"
)

// ProfileOutcome is kept in workflow histories, so it may only gain fields.
type ProfileOutcome struct {
	Result   ProfileResult `json:"result"`
	Node     string        `json:"node,omitempty"`
	Revision int64         `json:"revision"`
	Reason   string        `json:"reason,omitempty"`
	// Ended are the applications whose registrations and sessions the update has ended.
	Ended []fffis.StaticID `json:"ended,omitempty"`
	// Waiting are the changed fields that only a start can apply.
	Waiting []string `json:"waiting,omitempty"`
}

// ProfileStatus says which profile is in force.
type ProfileStatus struct {
	Revision int64 `json:"revision"`
	// Pushed is set if it came signed, and not from the gateway's file.
	Pushed bool `json:"pushed"`
	// Pending is the revision of a pushed profile that waits for the next start.
	Pending int64 `json:"pending,omitempty"`
	// Dropped says why the last such profile could not start.
	Dropped string `json:"dropped,omitempty"`
}

// UpdateProfile waits for the outcome. The update goes on if ctx ends.
func (c Client) UpdateProfile(ctx context.Context, request ProfileRequest) (ProfileOutcome, error) {
	return rest.Fetch[ProfileOutcome](ctx, c.Client, http.MethodPost, ProfilePath, rest.JSON(request))
}
