package node

import (
	"context"
	"slices"
	"sync"

	"github.com/frmcs/frmcs/internal/bearer"
	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/internal/location"
	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// radiosOf gives the trackside its service interface as a plain bearer.
func radiosOf(profile *schemas.Gateway) []schemas.Radio {
	if profile.Kind == schemas.KindTrackside {
		return []schemas.Radio{{Name: "service", Interface: profile.ServiceInterface}}
	}
	return profile.Radios
}

// bearersOf lists the interfaces that only multipath uses.
func bearersOf(profile *schemas.Gateway) []schemas.Radio {
	if profile.Multipath == nil {
		return nil
	}
	return profile.Multipath.Bearers
}

func multipathDomains(profile *schemas.Gateway) (plmns []fffis.PLMN) {
	for _, domain := range profile.Domains {
		if profile.Multipath != nil && domain.Multipath != nil {
			plmns = append(plmns, domain.PLMN)
		}
	}
	return plmns
}

func (n *node) startMultipath() (err error) {
	if n.profile.Multipath == nil {
		return nil
	}
	n.drivers.Multipath, err = mpclient.New(n.life, mpclient.Config{
		Profile: n.profile, Log: n.log, IMSI: func(name schemas.RadioName) string { return n.drivers.Bearers[name].IMSI() },
		Lost: func(domain fffis.PLMN) {
			n.persist("report a lost Multipath Gateway", func(ctx context.Context) error { return n.workflows.MultipathGatewayLost(ctx, domain) })
		},
	})
	return err
}

func (n *node) makeRadios() {
	n.drivers.Bearers = map[schemas.RadioName]*bearer.Noted{}
	for i, radio := range slices.Concat(radiosOf(n.profile), bearersOf(n.profile)) {
		n.drivers.Bearers[radio.Name] = &bearer.Noted{Bearer: bearer.New(i, radio, n.profile.Multipath != nil)}
	}
	n.drivers.Location = location.New(location.Config{Areas: n.profile.Areas, Report: n.drivers.Directory.Report, Entered: n.entered})
	n.cells = cells{of: map[schemas.RadioName]fffis.CellID{}, location: n.drivers.Location}
}

// watch follows the radios and the position.
func (n *node) watch() {
	for i, radio := range slices.Concat(radiosOf(n.profile), bearersOf(n.profile)) {
		noted := n.drivers.Bearers[radio.Name]
		n.background.Go(func() {
			noted.Watch(n.life, func(status bearer.Status) {
				n.cells.set(radio.Name, status.Cell)
				if noted.Changed(status) || n.contradicts(i, status) {
					n.persist("report a change of a radio", func(ctx context.Context) error { return n.workflows.RadioChanged(ctx, radio.Name) })
				}
			})
		})
	}
	if source := n.profile.GNSS; source != nil {
		n.background.Go(func() { gnss.Run(n.life, *source, n.log, n.drivers.Location.SetFix) })
	}
}

// contradicts catches a path that came and went between two reports.
func (n *node) contradicts(radio int, status bearer.Status) bool {
	transport, _ := n.drivers.Directory.Transport()
	return radio < len(transport.Radios) && transport.Radios[radio].State == machines.RadioConnected && !transport.Radios[radio].Link.Local.Equal(status.Local)
}

func (n *node) entered(area schemas.Area) {
	n.log.Info("Network Transition Trigger", "plmn", area.PLMN, "area", area.Name)
	n.persist("send a Network Transition Trigger", func(ctx context.Context) error {
		if _, err := n.workflows.Trigger(ctx, area.PLMN); !state.Closing.Caused(err) {
			return err
		}
		return nil
	})
}

// served notes the serving radio for the location channel, and the domain for the next Start of Operation.
func (n *node) served(transport state.Transport) error {
	n.cells.serve(transport.Radios[transport.ServingRadio].Name)
	if _, up := transport.ServingLink(); !up || n.operation.lastDomain() == transport.Serving {
		return nil
	}
	n.log.Info("served", "plmn", transport.Serving)
	return n.operation.change(func(r *record) { r.LastDomain = transport.Serving })
}

// cells gives the location service the cell of whichever radio serves.
type cells struct {
	mu       sync.Mutex
	of       map[schemas.RadioName]fffis.CellID
	serving  schemas.RadioName
	location *location.Service
}

func (c *cells) set(radio schemas.RadioName, cell fffis.CellID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.of[radio] = cell
	c.location.SetCell(c.of[c.serving])
}

func (c *cells) serve(radio schemas.RadioName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.serving = radio
	c.location.SetCell(c.of[radio])
}
