// Package operator is the messages and the client of a gateway's operator API.
package operator

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"

	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The routes.
const (
	StatusPath      = "/operator/v1/status"
	ProfilingPath   = "/operator/v1/pprof"
	TransitionsPath = "/operator/v1/transitions"
)

// Status is a gateway's state.
type Status struct {
	Node string `json:"node"`
	// ServingDomain is a PLMN id or gsm-r.
	ServingDomain fffis.PLMN    `json:"servingDomain"`
	Radios        []Radio       `json:"radios"`
	Transitions   []Transition  `json:"transitions"`
	Applications  []Application `json:"applications"`
	Dataflows     []Dataflow    `json:"dataflows"`
	Profile       ProfileStatus `json:"profile"`
	// Counters are named as docs/operating.md lists them.
	Counters map[string]uint64 `json:"counters"`
}

// Radio is one radio module or plain interface.
type Radio struct {
	Name                string       `json:"name"`
	State               string       `json:"state"`
	Serving             bool         `json:"serving"`
	PLMN                fffis.PLMN   `json:"plmn,omitempty"`
	Addresses           []netip.Addr `json:"addresses,omitempty"`
	HomeRoutedAddresses []netip.Addr `json:"homeRoutedAddresses,omitempty"`
}

// Application is one application or network of the profile.
type Application struct {
	StaticID      fffis.StaticID `json:"staticId"`
	Binding       string         `json:"binding"`
	Users         []User         `json:"users"`
	Sessions      []Session      `json:"sessions"`
	WaitingEvents int            `json:"waitingEvents"`
	// Problem says why the application has no service.
	Problem string `json:"problem,omitempty"`
}

// User is one MC user. The first of an application is the current one.
type User struct {
	PLMN      fffis.PLMN `json:"plmn"`
	Secondary bool       `json:"secondary"`
	State     string     `json:"state"`
}

// Session is one session.
type Session struct {
	SessionID fffis.SessionID `json:"sessionId"`
	State     string          `json:"state"`
	RemoteID  fffis.RemoteID  `json:"remoteId"`
	// PLMN is the domain that signals it, and Local and Peer are the tunnel's ends.
	PLMN  fffis.PLMN     `json:"plmn,omitempty"`
	Local netip.AddrPort `json:"local,omitzero"`
	Peer  netip.AddrPort `json:"peer,omitzero"`
}

// TransitionState is how far a transition has come.
type TransitionState string

// The states of a transition.
const (
	NotNeeded TransitionState = "notNeeded"
	Waiting   TransitionState = "waiting"
	Running   TransitionState = "running"
	Done      TransitionState = "done"
	Failed    TransitionState = "failed"
)

// Transition is one Network Transition Trigger and what came of it.
type Transition struct {
	Number int             `json:"number,omitempty"`
	PLMN   fffis.PLMN      `json:"plmn"`
	State  TransitionState `json:"state"`
	Error  string          `json:"error,omitempty"`
}

// Over reports whether nothing more will happen.
func (t Transition) Over() bool { return t.State != Waiting && t.State != Running }

// Trigger is the body of a POST to TransitionsPath.
type Trigger struct {
	PLMN fffis.PLMN `json:"plmn"`
}

// Client calls the operator API.
type Client struct{ *rest.Client }

// New makes a client from a gateway's root URL and PEM files.
func New(root, caPath, certPath, keyPath string) (Client, error) {
	config, err := rest.MutualTLS(caPath, certPath, keyPath)
	if err != nil {
		return Client{}, err
	}
	client, err := rest.New(root, config)
	return Client{client}, err
}

// Status reads the gateway's state.
func (c Client) Status(ctx context.Context) (Status, error) {
	return rest.Fetch[Status](ctx, c.Client, http.MethodGet, StatusPath, nil)
}

// Trigger sends a Network Transition Trigger, and returns once it is stored.
func (c Client) Trigger(ctx context.Context, plmn fffis.PLMN) (Transition, error) {
	return rest.Fetch[Transition](ctx, c.Client, http.MethodPost, TransitionsPath, rest.JSON(Trigger{plmn}))
}

// Await waits for the end of a transition.
func (c Client) Await(ctx context.Context, t Transition) (Transition, error) {
	if t.Over() {
		return t, nil
	}
	return rest.Fetch[Transition](ctx, c.Client, http.MethodGet, fmt.Sprintf("%s/%d?wait=true", TransitionsPath, t.Number), nil)
}
