// Package mpclient is the Multipath Client of TS 103 765-1 5.3.5. Each dataflow's addresses are on one TUN
// device, so that any socket bound to one is carried. Workflows say what should exist; paths are kept up here.
package mpclient

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/tun"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// table is the routing table of the dataflows' addresses.
const table = 7649

// Datapath is a module's way to a gateway.
type Datapath struct {
	Module schemas.RadioName `json:"module"`
	Path   ippath.Path       `json:"path"`
}

// Association is what one domain's Multipath Gateway has granted. Workflows keep it.
type Association struct {
	Domain    fffis.PLMN                                     `json:"domain"`
	Gateway   []netip.Addr                                   `json:"gateway"`
	Device    string                                         `json:"device"`
	Dataflows map[fffis.CommunicationCategory]fsmpm.Dataflow `json:"dataflows"`
}

// Path is how a category's packets leave. It fails if they go straight over a radio.
func (a Association) Path(category fffis.CommunicationCategory) (ippath.Path, bool) {
	granted := a.Dataflows[category]
	return ippath.Path{Interface: a.Device, Addresses: granted.Addresses, DNS: granted.DNS, MTU: dataflow.MTU, Unit: dataflow.MaxWhole, Table: table}, granted.Carried()
}

// Plan is an association and its paths, the most preferred first.
type Plan struct {
	Association
	Paths []Datapath `json:"paths"`
}

// ends picks the addresses for a path, in IPv6 if both have it (5.3.6).
func (a Association) ends(path ippath.Path) (local, gateway netip.Addr, ok bool) {
	for _, candidate := range a.Gateway {
		if source, err := path.Source(candidate); err == nil && (!ok || candidate.Is6() && gateway.Is4()) {
			local, gateway, ok = source, candidate, true
		}
	}
	return local, gateway, ok
}

// Config connects a Client.
type Config struct {
	Profile *schemas.Gateway
	Log     *slog.Logger
	// IMSI is empty while it is not known.
	IMSI func(schemas.RadioName) string
	// Lost reports a gateway that refuses a dataflow or has not answered for T_MULTIPATH_LOSS. It must not block.
	Lost func(fffis.PLMN)
}

// Client is a train's end of all its dataflows.
type Client struct {
	Config
	life      context.Context
	device    *tun.Device
	toKernel  *tun.Queue
	security  map[fffis.PLMN]*tls.Config
	protocols []schemas.MultipathProtocol
	byAddress atomic.Pointer[map[netip.Addr]*handler]

	mu       sync.Mutex
	mptcp    *hostnet.MPTCP
	marking  sync.Once
	handlers map[fsmpm.DataflowID]*handler
}

// New makes the TUN device. Dataflows last until ctx ends.
func New(ctx context.Context, config Config) (*Client, error) {
	own := config.Profile.Multipath
	c := &Client{Config: config, life: ctx, security: map[fffis.PLMN]*tls.Config{}, protocols: slices.Clone(own.Protocols), handlers: map[fsmpm.DataflowID]*handler{}}
	c.byAddress.Store(&map[netip.Addr]*handler{})
	for _, domain := range config.Profile.Domains {
		if domain.Multipath == nil {
			continue
		}
		security, err := certificate.Client(own.Certificate, own.Key, domain.CA)
		if err != nil {
			return nil, fmt.Errorf("multipath: %w", err)
		}
		security.ServerName, _, _ = net.SplitHostPort(domain.Multipath.Gateway)
		c.security[domain.PLMN] = security
	}
	var err error
	if at := slices.Index(c.protocols, schemas.ProtocolMPTCP); at >= 0 {
		if c.mptcp, err = hostnet.OpenMPTCP(); err != nil {
			c.Log.Warn("MPTCP is not offered", "error", err)
			c.protocols = slices.Delete(c.protocols, at, at+1)
		}
	}
	if c.device, err = hostnet.OpenTUN(own.Device, dataflow.MTU, nil); err != nil {
		return nil, err
	}
	c.toKernel = tun.NewQueue(ctx, c.device)
	err = hostnet.ReadPackets(c.device, func(data []byte) {
		if h, ok := packet.Parse(data); ok && !h.Dst.IsMulticast() {
			if from := (*c.byAddress.Load())[h.Src]; from != nil {
				from.flow.Send(data)
			}
		}
	})
	if err != nil {
		return nil, errors.Join(err, c.device.Close())
	}
	return c, nil
}

// Close ends all dataflows at this end, and removes the device.
func (c *Client) Close() error { return errors.Join(c.Apply(nil), c.device.Close()) }

// Apply makes the handlers, their paths and the kernel match the plans.
func (c *Client) Apply(plans []Plan) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	handlers, byAddress := map[fsmpm.DataflowID]*handler{}, map[netip.Addr]*handler{}
	var subflows []netip.Addr
	for _, plan := range plans {
		for category, granted := range plan.Dataflows {
			if !granted.Carried() {
				continue
			}
			h := c.handlers[granted.ID]
			if h == nil {
				h = c.newHandler(plan.Domain, category, granted)
			}
			handlers[granted.ID] = h
			for _, addr := range granted.Addresses {
				byAddress[addr] = h
			}
			for _, way := range h.follow(plan) {
				if granted.Protocol == schemas.ProtocolMPTCP {
					subflows = append(subflows, way.local)
				}
			}
		}
	}
	for id, h := range c.handlers {
		if handlers[id] == nil {
			h.close()
		}
	}
	c.byAddress.Store(&byAddress)
	c.handlers = handlers
	if len(subflows) > 0 {
		c.marking.Do(func() {
			if err := hostnet.MarkQoS(); err != nil {
				c.Log.Warn("marking is not set up", "error", err)
			}
		})
	}
	var err error
	if c.mptcp != nil {
		err = c.mptcp.SetEndpoints(subflows)
	}
	return errors.Join(err, hostnet.SetPath(hostnet.PathSettings{Interface: c.Profile.Multipath.Device, Table: table, Addresses: slices.Collect(maps.Keys(byAddress))}))
}

// Status is the state of a dataflow's paths.
func (c *Client) Status(id fsmpm.DataflowID) dataflow.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h := c.handlers[id]; h != nil {
		return h.flow.Status()
	}
	return dataflow.Status{Paths: []dataflow.PathStatus{}}
}
