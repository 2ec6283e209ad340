package state

import (
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/mcclient"
	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Traits are the part of an application's profile that its workflows decide by.
type Traits struct {
	ID                fffis.StaticID    `json:"staticId"`
	Category          fffis.AppCategory `json:"appCategory,omitempty"`
	Tight             bool              `json:"tight,omitempty"`
	Startup           bool              `json:"startup,omitempty"`
	Incoming          bool              `json:"incoming,omitempty"`
	Type              schemas.AppType   `json:"type,omitempty"`
	ApplicableDomains []fffis.PLMN      `json:"applicableDomains,omitempty"`
	DualMCID          bool              `json:"dualMcId,omitempty"`
}

// StreamNumber counts the event streams of an application, so that the loss of an old one is ignored.
type StreamNumber int

// Context is the Application Context of TS 103 765-3 3.1.
type Context struct {
	App           fffis.StaticID           `json:"staticId"`
	Binding       machines.BindingState    `json:"binding"`
	DynamicID     fffis.DynamicID          `json:"dynamicId,omitempty"`
	Stream        StreamNumber             `json:"stream,omitempty"`
	Subscriptions []fffis.SubscriptionData `json:"subscriptions,omitempty"`
	// UnboundUntil is when a context without a stream is cleared.
	UnboundUntil time.Time `json:"unboundUntil,omitzero"`
	// Leaving hides the MC users from new sessions while they are being deregistered.
	Leaving bool `json:"leaving,omitempty"`
}

// Slot picks one of an application's two MC IDs.
type Slot int

// The slots.
const (
	PrimarySlot Slot = iota
	SecondarySlot
)

// Other is the slot that takes over at a border.
func (s Slot) Other() Slot { return SecondarySlot - s }

// Route is how an MC user reaches its Service Domain.
type Route struct {
	// Radio is empty if everything goes through dataflows.
	Radio    schemas.RadioName `json:"radio,omitempty"`
	Path     ippath.Path       `json:"path,omitzero"`
	HomePath ippath.Path       `json:"homePath,omitzero"`
	// Media has each category's path, with multipath.
	Media map[fffis.CommunicationCategory]ippath.Path `json:"media,omitempty"`
}

// Through is the route with a dataflow in place of the radio wherever an association has one.
func (r Route) Through(association mpclient.Association) Route {
	through := Route{HomePath: r.HomePath, Media: map[fffis.CommunicationCategory]ippath.Path{}}
	for category := range association.Dataflows {
		path, carried := association.Path(category)
		if !carried {
			path, through.Radio = r.Path, r.Radio
		}
		through.Media[category] = path
	}
	through.Path = through.Media[schemas.Signalling]
	return through
}

// For is the path of a category's sessions.
func (r Route) For(category fffis.CommunicationCategory) ippath.Path {
	for _, name := range []fffis.CommunicationCategory{category, schemas.DefaultCategory} {
		if path, listed := r.Media[name]; listed {
			return path
		}
	}
	return r.Path
}

// Equal reports whether a user and its sessions can stay as they are.
func (r Route) Equal(other Route) bool {
	return r.Path.Equal(other.Path) && maps.EqualFunc(r.Media, other.Media, ippath.Path.Equal)
}

// User is one MC ID in one Service Domain.
type User struct {
	App   fffis.StaticID       `json:"staticId"`
	Slot  Slot                 `json:"slot"`
	PLMN  fffis.PLMN           `json:"plmn"`
	State machines.MCUserState `json:"state"`
	Route Route                `json:"route"`
}

// Key names the user in the MC client.
func (u *User) Key() mcclient.UserKey {
	return mcclient.UserKey(fmt.Sprintf("%s/%d/%s", u.PLMN, u.Slot, u.App))
}

// OwnerOf is the application of a user's key.
func OwnerOf(key mcclient.UserKey) fffis.StaticID {
	parts := strings.SplitN(string(key), "/", 3)
	return fffis.StaticID(parts[len(parts)-1])
}

// DomainOf is the domain of a user's key.
func DomainOf(key mcclient.UserKey) fffis.PLMN {
	plmn, _, _ := strings.Cut(string(key), "/")
	return fffis.PLMN(plmn)
}

// InService reports whether there is a user, and it can carry sessions.
func (u *User) InService() bool {
	return u != nil && (u.State == machines.UserReady || u.State == machines.UserMoving)
}

// Client is an application's MC users.
type Client struct {
	App fffis.StaticID `json:"staticId"`
	// Current is the user of the serving domain. Former still carries sessions from before the border;
	// while it does so under a dual MC ID, the standard's IFSDT_DUAL_MCID_IN_PROGRESS is set.
	Current *User `json:"current,omitempty"`
	Former  *User `json:"former,omitempty"`
	// Crossing is the transition that made Former so.
	Crossing Crossing `json:"crossing,omitempty"`
	// Available is what the application was last told.
	Available bool `json:"available"`
	// Problem says why there is no service.
	Problem string `json:"problem,omitempty"`
}

// Users lists the users that exist, the current one first.
func (c *Client) Users() (users []*User) {
	for _, user := range []*User{c.Current, c.Former} {
		if user != nil {
			users = append(users, user)
		}
	}
	return users
}

// Clone shares no user with the original.
func (c Client) Clone() Client {
	for _, user := range []**User{&c.Current, &c.Former} {
		if *user != nil {
			*user = new(**user)
		}
	}
	return c
}

// ServiceUpdate publishes an application's MC users and, with an event, tells the application.
type ServiceUpdate struct {
	Client Client                     `json:"client"`
	Event  *fffis.ServiceAvailability `json:"event,omitempty"`
}

// OrderKind is what a gateway's procedure asks of an application.
type OrderKind string

// The orders.
const (
	// FollowTransport passes on a change of coverage.
	FollowTransport OrderKind = "followTransport"
	VacateRadio     OrderKind = "vacateRadio"
	Transition      OrderKind = "transition"
	WarnOfClosing   OrderKind = "warnOfClosing"
	CloseDown       OrderKind = "closeDown"
)

// Order goes from a gateway's procedure to an application's workflow.
type Order struct {
	Kind      OrderKind         `json:"kind"`
	Transport Transport         `json:"transport,omitzero"`
	Radio     schemas.RadioName `json:"radio,omitempty"`
	Crossing  Crossing          `json:"crossing,omitempty"`
	FromGSMR  bool              `json:"fromGsmr,omitempty"`
	// ReplyTo is the workflow that waits for a Reply.
	ReplyTo string `json:"replyTo,omitempty"`
}

// Reply says that an order has been carried out.
type Reply struct {
	App   fffis.StaticID `json:"staticId"`
	Bound bool           `json:"bound"`
}

// Application is the state of an application's workflow.
type Application struct {
	Settings  Settings  `json:"settings"`
	Traits    Traits    `json:"traits"`
	Context   Context   `json:"context"`
	Client    Client    `json:"client"`
	Transport Transport `json:"transport"`
	// Wanted says that the application should have a registered MC user.
	Wanted bool `json:"wanted"`
	// Warned is set once the gateway has announced that it is closing.
	Warned       bool      `json:"warned,omitempty"`
	HoldOffUntil time.Time `json:"holdOffUntil,omitzero"`
}

// ClientTask is the input of a procedure that works on an application's MC users and returns them.
type ClientTask struct {
	Settings  Settings  `json:"settings"`
	Traits    Traits    `json:"traits"`
	Client    Client    `json:"client"`
	Transport Transport `json:"transport"`
	Order     Order     `json:"order,omitzero"`
	// Departed is the registration whose context has ended.
	Departed fffis.DynamicID `json:"departed,omitempty"`
}

// Recovery brings a workflow the profile's values after a restart. Traits are for applications only.
type Recovery struct {
	Settings Settings `json:"settings"`
	Traits   Traits   `json:"traits,omitzero"`
}

// Notification is an event for an application.
type Notification struct {
	App fffis.StaticID `json:"staticId"`
	// DynamicID, if set, keeps the event from a later registration.
	DynamicID fffis.DynamicID `json:"dynamicId,omitempty"`
	Event     fffis.Event     `json:"event"`
}

// Access opens a tight-coupled application's IP path over a link or, with none, closes it.
type Access struct {
	App  fffis.StaticID `json:"staticId"`
	Link *Link          `json:"link,omitempty"`
}

// SubscriptionChange adds a subscription, or removes one, or with neither removes all.
type SubscriptionChange struct {
	DynamicID fffis.DynamicID         `json:"dynamicId"`
	Add       *fffis.SubscriptionData `json:"add,omitempty"`
	Remove    fffis.SubscriptionID    `json:"remove,omitempty"`
}
