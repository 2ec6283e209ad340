package bearer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/modem"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// Radio i uses the routing tables firstTable + 2i and the one after it.
	firstTable = 7650
	// defaultMTU is safe behind the 5G core's own tunnels, where the network states none.
	defaultMTU = 1400
	// pollInterval catches what a module does not report.
	pollInterval = 5 * time.Second
)

// module is a radio module, with the kernel's side of its PDU sessions.
type module struct {
	index  int
	config schemas.Radio
	// multipath gives each path a Datapath address.
	multipath bool
	imsi      atomic.Pointer[string]
	// turn guards the modem and applied. It is a channel so that a wait for it can be cancelled.
	turn    chan struct{}
	modem   *modem.Modem
	applied map[Routing]ippath.Path
}

func newModule(index int, radio schemas.Radio, multipath bool) *module {
	return &module{index: index, config: radio, multipath: multipath, turn: make(chan struct{}, 1), modem: modem.New(*radio.Modem), applied: map[Routing]ippath.Path{}}
}

func (m *module) IMSI() string {
	if imsi := m.imsi.Load(); imsi != nil {
		return *imsi
	}
	return ""
}

// fromPrefix makes another address in the /64 that a PDU session has to itself. It is the same after a restart.
func fromPrefix(own netip.Addr) netip.Addr {
	bytes := own.As16()
	hash := sha256.Sum256(bytes[:])
	copy(bytes[8:], hash[:])
	return netip.AddrFrom16(bytes)
}

func (m *module) inTurn(ctx context.Context, work func() error) error {
	select {
	case m.turn <- struct{}{}:
		defer func() { <-m.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (m *module) Register(ctx context.Context, plmn fffis.PLMN) error {
	return m.inTurn(ctx, func() error { return m.modem.Register(ctx, plmn) })
}

func (m *module) Connect(ctx context.Context, routing Routing, dnn string) (path ippath.Path, err error) {
	err = m.inTurn(ctx, func() error {
		session, err := m.modem.Connect(ctx, modem.ContextID(routing), dnn)
		if err == nil {
			delete(m.applied, routing)
			path, err = m.apply(routing, session)
		}
		return err
	})
	return path, err
}

// apply makes the kernel match a session. One with no addresses removes the path.
func (m *module) apply(routing Routing, session modem.Session) (ippath.Path, error) {
	path := ippath.Path{Interface: m.config.Interface, DNS: session.DNS, MTU: cmp.Or(session.MTU, defaultMTU), Table: firstTable + 2*m.index + int(routing-Local)}
	if routing == HomeRouted {
		path.Interface = m.config.Modem.HomeRoutedInterface
	}
	for _, prefix := range session.Addresses {
		if _, err := path.Source(prefix.Addr()); err != nil {
			path.Addresses = append(path.Addresses, prefix.Addr())
		}
	}
	addresses := path.Addresses
	if own, err := path.Source(netip.IPv6Unspecified()); err == nil && m.multipath {
		path.Datapath = fromPrefix(own)
		addresses = append(slices.Clip(addresses), path.Datapath)
	}
	if applied, known := m.applied[routing]; !known || !applied.Equal(path) {
		err := hostnet.SetPath(hostnet.PathSettings{Interface: path.Interface, Table: path.Table, Addresses: addresses, Gateways: session.Gateways, MTU: path.MTU})
		if err != nil {
			return ippath.Path{}, err
		}
		m.applied[routing] = path
	}
	if !path.Up() {
		return ippath.Path{}, nil
	}
	return path, nil
}

func (m *module) Deregister(ctx context.Context) error {
	return m.inTurn(ctx, func() error {
		var failures []error
		for _, routing := range []Routing{HomeRouted, Local} {
			// Deregistration ends a session whose release fails.
			_ = m.modem.Release(ctx, modem.ContextID(routing))
			_, err := m.apply(routing, modem.Session{})
			failures = append(failures, err)
		}
		return errors.Join(m.modem.Deregister(ctx), errors.Join(failures...))
	})
}

func (m *module) Inspect(ctx context.Context) Status {
	var status Status
	err := m.inTurn(ctx, func() error {
		registration, err := m.modem.Registration(ctx)
		if err != nil {
			return err
		}
		if m.multipath && m.imsi.Load() == nil {
			// A module without a SIM is asked again.
			if imsi, err := m.modem.IMSI(ctx); err == nil {
				m.imsi.Store(&imsi)
			}
		}
		status = Status{Registered: registration.PLMN != "", PLMN: registration.PLMN, Cell: registration.Cell}
		if status.Local, err = m.inspectPath(ctx, Local, status.Registered); err != nil {
			return err
		}
		status.HomeRouted, err = m.inspectPath(ctx, HomeRouted, status.Registered)
		return err
	})
	if err != nil {
		return Status{}
	}
	return status
}

func (m *module) inspectPath(ctx context.Context, routing Routing, registered bool) (_ ippath.Path, err error) {
	var session modem.Session
	if registered {
		if session, err = m.modem.Session(ctx, modem.ContextID(routing)); err != nil {
			return ippath.Path{}, err
		}
	}
	return m.apply(routing, session)
}

func (m *module) Watch(ctx context.Context, report func(Status)) {
	poll(ctx, m, pollInterval, m.modem.Reports(), report)
	m.turn <- struct{}{}
	m.modem.Close()
	<-m.turn
}
