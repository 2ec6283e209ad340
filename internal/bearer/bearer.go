// Package bearer gives a gateway its ways into a transport domain: a radio module, or a plain interface.
package bearer

import (
	"context"
	"time"

	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Routing says where a path enters the data network. Its value is the modem's context id.
type Routing int

// The two paths that a radio can have.
const (
	Local      Routing = 1
	HomeRouted Routing = 2
)

// Status is what a bearer has now.
type Status struct {
	Registered bool `json:"registered"`
	// PLMN and Cell are empty for a plain interface.
	PLMN       fffis.PLMN   `json:"plmn,omitempty"`
	Cell       fffis.CellID `json:"cell,omitempty"`
	Local      ippath.Path  `json:"local,omitzero"`
	HomeRouted ippath.Path  `json:"homeRouted,omitzero"`
}

// SameConnectivity ignores the cell.
func (s Status) SameConnectivity(other Status) bool {
	return s.Registered == other.Registered && s.PLMN == other.PLMN && s.Local.Equal(other.Local) && s.HomeRouted.Equal(other.HomeRouted)
}

// Bearer is the procedures of TS 103 765-1 clause 6. Each can be repeated without harm.
type Bearer interface {
	Register(ctx context.Context, plmn fffis.PLMN) error
	Connect(ctx context.Context, routing Routing, dnn string) (ippath.Path, error)
	// Deregister also releases the paths.
	Deregister(ctx context.Context) error
	// Inspect reads the status. A bearer that does not answer has nothing.
	Inspect(ctx context.Context) Status
	// IMSI is that of the SIM, once Inspect has read it.
	IMSI() string
	// Watch reports the status at intervals and after each change, until ctx ends.
	Watch(ctx context.Context, report func(Status))
}

// New makes the bearer for the index-th radio of a profile.
func New(index int, radio schemas.Radio, multipath bool) Bearer {
	if radio.Modem == nil {
		return plain(radio.Interface)
	}
	return newModule(index, radio, multipath)
}

// plain is Ethernet or an outside router, which does any registering by itself.
type plain string

func (p plain) Register(context.Context, fffis.PLMN) error {
	_, err := hostnet.PlainPath(string(p))
	return err
}

func (p plain) Connect(context.Context, Routing, string) (ippath.Path, error) {
	return hostnet.PlainPath(string(p))
}

func (p plain) Deregister(context.Context) error { return nil }

func (p plain) IMSI() string { return "" }

func (p plain) Inspect(context.Context) Status {
	path, err := hostnet.PlainPath(string(p))
	return Status{Registered: err == nil, Local: path, HomeRouted: path}
}

func (p plain) Watch(ctx context.Context, report func(Status)) {
	poll(ctx, p, time.Second, nil, report)
}

func poll(ctx context.Context, b Bearer, interval time.Duration, wake <-chan struct{}, report func(Status)) {
	for {
		status := b.Inspect(ctx)
		if ctx.Err() != nil {
			return
		}
		report(status)
		select {
		case <-time.After(interval):
		case <-wake:
		case <-ctx.Done():
		}
	}
}
