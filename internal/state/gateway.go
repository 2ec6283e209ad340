// Package state holds the data that workflows keep and pass to activities. It is stored in workflow
// histories, so a field may be added but never renamed or given a new meaning. It holds no secret.
package state

import (
	"reflect"
	"slices"
	"time"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Settings are the part of a profile that every workflow needs.
type Settings struct {
	Node   string         `json:"node"`
	API    fffis.API      `json:"api"`
	Home   fffis.PLMN     `json:"home"`
	Timers schemas.Timers `json:"timers"`
	// Multipath lists the domains in which a Multipath Gateway is looked for.
	Multipath []fffis.PLMN `json:"multipath,omitempty"`
}

// Link is a radio's paths into one transport domain.
type Link struct {
	Radio      schemas.RadioName `json:"radio"`
	PLMN       fffis.PLMN        `json:"plmn"`
	Local      ippath.Path       `json:"local"`
	HomeRouted ippath.Path       `json:"homeRouted,omitzero"`
}

// ToHome is the path towards the home domain.
func (l Link) ToHome() ippath.Path {
	if l.HomeRouted.Up() {
		return l.HomeRouted
	}
	return l.Local
}

// Radio is one radio module or plain interface.
type Radio struct {
	Name  schemas.RadioName   `json:"name"`
	Modem bool                `json:"modem"`
	State machines.RadioState `json:"state"`
	// Link is set while the radio is connected.
	Link Link `json:"link,omitzero"`
}

// Transport is the radios, and which of them serves in which domain.
type Transport struct {
	Serving      fffis.PLMN `json:"serving"`
	ServingRadio int        `json:"servingRadio"`
	Radios       []Radio    `json:"radios"`
	// Bearers are the interfaces into networks other than FRMCS, which only multipath uses.
	Bearers   []Link      `json:"bearers,omitempty"`
	Multipath []Multipath `json:"multipath,omitempty"`
}

// Clone shares no radio with the original. Local activities get their input without a copy being made.
func (t Transport) Clone() Transport {
	t.Radios, t.Bearers = slices.Clone(t.Radios), slices.Clone(t.Bearers)
	return t
}

// Equal reports whether applications would act the same on both.
func (t Transport) Equal(other Transport) bool {
	sameBearers := slices.EqualFunc(t.Bearers, other.Bearers, func(a, b Link) bool { return a.Local.Equal(b.Local) })
	sameDataflows := len(t.Multipath) == len(other.Multipath) && !slices.ContainsFunc(t.Multipath, func(m Multipath) bool {
		theirs, _ := other.Association(m.Domain)
		return !reflect.DeepEqual(m.Association, theirs.Association)
	})
	return sameBearers && sameDataflows && t.Serving == other.Serving && t.ServingRadio == other.ServingRadio && slices.EqualFunc(t.Radios, other.Radios, func(a, b Radio) bool {
		return a.State == b.State && a.Link.PLMN == b.Link.PLMN && a.Link.Local.Equal(b.Link.Local) && a.Link.HomeRouted.Equal(b.Link.HomeRouted)
	})
}

// ServingLink fails under GSM-R and without coverage.
func (t Transport) ServingLink() (Link, bool) {
	if len(t.Radios) == 0 {
		return Link{}, false
	}
	radio := t.Radios[t.ServingRadio]
	return radio.Link, radio.State == machines.RadioConnected
}

// LinkInto is a link into a domain or, failing that, the serving link.
func (t Transport) LinkInto(plmn fffis.PLMN) (Link, bool) {
	i := slices.IndexFunc(t.Radios, func(r Radio) bool { return r.State == machines.RadioConnected && r.Link.PLMN == plmn })
	if i < 0 || plmn == t.Serving {
		return t.ServingLink()
	}
	return t.Radios[i].Link, true
}

// Crossing numbers the transitions of one operation, from 1.
type Crossing int

// Trigger is a Network Transition Trigger that was accepted.
type Trigger struct {
	Crossing Crossing   `json:"number"`
	Target   fffis.PLMN `json:"target"`
}

// TransitionOutcome is how a transition ended.
type TransitionOutcome struct {
	Trigger
	// Error says why the train stayed where it was.
	Error string `json:"error,omitempty"`
}

// Transitions are the triggers that wait, the first of them in progress, and the latest outcomes.
type Transitions struct {
	Accepted Crossing            `json:"accepted"`
	Pending  []Trigger           `json:"pending,omitempty"`
	Finished []TransitionOutcome `json:"finished,omitempty"`
}

// TriggerResult answers a trigger. Crossing is zero if the target is serving already.
type TriggerResult struct {
	Crossing Crossing `json:"number"`
}

// Gateway is the state of a gateway's workflow.
type Gateway struct {
	Settings     Settings         `json:"settings"`
	Applications []fffis.StaticID `json:"applications"`
	Transport    Transport        `json:"transport"`
	Transitions  Transitions      `json:"transitions"`
	Started      bool             `json:"started"`
	// HoldOffUntil is when a transport domain that could not be acquired is tried again.
	HoldOffUntil time.Time `json:"holdOffUntil,omitzero"`
	// RediscoverAt is the same for a Multipath Gateway, and UpkeepAt for datapaths.
	RediscoverAt time.Time `json:"rediscoverAt,omitzero"`
	UpkeepAt     time.Time `json:"upkeepAt,omitzero"`
}

// GatewayTask is the input of a procedure that works on the radios and returns them.
type GatewayTask struct {
	Settings     Settings         `json:"settings"`
	Applications []fffis.StaticID `json:"applications"`
	Transport    Transport        `json:"transport"`
	Trigger      Trigger          `json:"trigger,omitzero"`
	Subject      MultipathSubject `json:"multipath,omitzero"`
}

// GatewayResult is how such a procedure left the radios, and why it fell short, if it did.
type GatewayResult struct {
	Transport Transport `json:"transport"`
	Error     string    `json:"error,omitempty"`
}

// RadioRequest names a radio and what is asked of it.
type RadioRequest struct {
	Radio      schemas.RadioName `json:"radio"`
	PLMN       fffis.PLMN        `json:"plmn,omitempty"`
	HomeRouted bool              `json:"homeRouted,omitempty"`
}
