// Package drivers gathers what a gateway's activities work on.
package drivers

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/admission"
	"github.com/frmcs/frmcs/internal/bearer"
	"github.com/frmcs/frmcs/internal/directory"
	"github.com/frmcs/frmcs/internal/enrolment"
	"github.com/frmcs/frmcs/internal/fsomr"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/location"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Set is one gateway's drivers.
type Set struct {
	profile atomic.Pointer[schemas.Gateway]

	Directory *directory.Directory
	MC        *mcclient.Client
	Plane     *tunnel.Plane
	Host      *hostnet.Host
	Bearers   map[schemas.RadioName]*bearer.Noted
	Location  *location.Service
	Gate      admission.Gate
	// Multipath is nil unless the profile turns it on.
	Multipath *mpclient.Client
	Workflows Workflows
	Profiles  Profiles
	Spool     fsomr.Spool
	// Enroller is nil unless the profile has api.acme.
	Enroller *enrolment.Enroller
	// Served is told of the serving domain and radio whenever a workflow publishes them.
	Served func(state.Transport) error
}

// Workflows is how an activity reaches other workflows. One that does not run gives state.SessionGone.
type Workflows interface {
	StartSession(ctx context.Context, s state.Session) error
	Release(ctx context.Context, id fffis.SessionID, release state.Release) error
	Follow(ctx context.Context, id fffis.SessionID, follow state.Follow) error
	Overflowed(ctx context.Context, app fffis.StaticID, id fffis.DynamicID) error
}

// Profiles replaces the profile in force.
type Profiles interface {
	// Check returns the id under which it has spooled a profile that may be applied.
	Check(state.ProfileUpdate) (uuid.UUID, error)
	Apply(context.Context, state.ProfileUpdate) (operator.ProfileOutcome, error)
	Status() operator.ProfileStatus
}

// Profile is the one in force. An update replaces it, and never changes it.
func (s *Set) Profile() *schemas.Gateway { return s.profile.Load() }

// SetProfile puts a profile in force.
func (s *Set) SetProfile(profile *schemas.Gateway) { s.profile.Store(profile) }

// Hosted is the MC client settings of an application, a network or the management.
func (s *Set) Hosted(id fffis.StaticID) schemas.Hosted {
	if app, ok := s.Profile().Application(id); ok {
		return app.Hosted
	}
	if profile := s.Profile(); profile.Manages(id) {
		return schemas.Hosted{RemoteID: profile.Management.RemoteID, MCUser: profile.Management.MCUser, MaxSessions: fsomr.MaxOnTheirWay}
	}
	network, _ := s.Profile().Network(fffis.RemoteID(id))
	return network.Hosted
}

// Withdraw ends a session whose workflow may or may not have started, and tells nobody.
func (s *Set) Withdraw(ctx context.Context, id fffis.SessionID) error {
	if err := s.Workflows.Release(ctx, id, state.Release{}); err != nil && !state.SessionGone.Caused(err) {
		return err
	}
	s.Directory.RemoveSession(id)
	return nil
}

// CategoryOf maps a priority back. One that the profile lacks is named by its digits.
func (s *Set) CategoryOf(priority schemas.Priority) fffis.CommunicationCategory {
	categories := s.Profile().Categories
	for _, category := range slices.Sorted(maps.Keys(categories)) {
		if categories[category] == priority {
			return category
		}
	}
	if priority == 0 {
		return "default"
	}
	return fffis.CommunicationCategory(strconv.Itoa(int(priority)))
}
