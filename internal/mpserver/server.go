// Package mpserver is the Multipath Gateway of TS 103 765-1 5.3.4: the control link's server, a handler for
// each dataflow, and the N5 proxy. It stores what it has granted, so that clients can simply reconnect after a restart.
package mpserver

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/frmcs/frmcs/internal/carrier"
	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/tun"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Server is one Multipath Gateway.
type Server struct {
	profile  *schemas.MultipathGateway
	log      *slog.Logger
	toKernel *tun.Queue
	store    store
	qos      *n5.Keeper
	// policies is the policies' names in the order of their ports.
	policies                          []fffis.CommunicationCategory
	refused, wrongAddress, noDataflow atomic.Uint64

	// changing lets one request at a time change a client. Packets do not wait for it.
	changing sync.Mutex
	clients  map[string]*client
	turn     uint64

	mu        sync.RWMutex
	byID      map[fsmpm.DataflowID]*handler
	byAddress map[netip.Addr]*handler
}

// handler is a Multipath Dataflow Handler.
type handler struct {
	fsmpm.Dataflow
	client string
	flow   *dataflow.Flow
}

// Start takes up the state in a folder, and carries packets until ctx ends. The caller serves Routes and closes the device.
func Start(ctx context.Context, profile *schemas.MultipathGateway, security *tls.Config, device *tun.Device, folder string, log *slog.Logger) (*Server, error) {
	s := &Server{
		profile: profile, log: log, toKernel: tun.NewQueue(ctx, device), store: store(folder), policies: slices.Sorted(maps.Keys(profile.Policies)),
		clients: map[string]*client{}, byID: map[fsmpm.DataflowID]*handler{}, byAddress: map[netip.Addr]*handler{},
	}
	if err := s.restore(); err != nil {
		return nil, err
	}
	for name, policy := range profile.Policies {
		if policy.Protocol == schemas.ProtocolNone {
			continue
		}
		port := s.portOf(name)
		listener := &carrier.Listener{
			Target: carrier.Target{Protocol: policy.Protocol, DSCP: policy.FiveQI.DSCP(), TLS: security}, Refused: &s.refused,
			Admit: func(cert *x509.Certificate, hello carrier.Hello) (*dataflow.Flow, error) {
				return s.admit(cert, port, hello)
			},
		}
		if err := listener.Start(ctx, ":"+strconv.Itoa(int(port))); err != nil {
			return nil, fmt.Errorf("policies.%s: %w", name, err)
		}
	}
	if err := hostnet.ReadPackets(device, s.toClient); err != nil {
		return nil, err
	}
	go s.qos.Run(ctx)
	go s.expireLeases(ctx)
	return s, nil
}

func (s *Server) portOf(policy fffis.CommunicationCategory) uint16 {
	return s.profile.FirstPort + uint16(slices.Index(s.policies, policy))
}

// clientName is the name under which the profile admits a certificate as a train.
func (s *Server) clientName(cert *x509.Certificate) (string, bool) {
	for _, name := range pki.Names(cert) {
		if name != "" && (slices.Contains(s.profile.Clients, name) || slices.Contains(s.profile.Clients, "*")) {
			return name, true
		}
	}
	return "", false
}

func (s *Server) admit(cert *x509.Certificate, port uint16, hello carrier.Hello) (*dataflow.Flow, error) {
	name, _ := s.clientName(cert)
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch h := s.byID[hello.Dataflow]; {
	case h == nil || h.client != name || h.Port != port:
		return nil, errors.New("this certificate has no such dataflow here")
	case h.Protocol == schemas.ProtocolMPTCP && hello.Module != fsmpm.AllModules, h.Protocol != schemas.ProtocolMPTCP && !slices.Contains(h.Modules, hello.Module):
		return nil, errors.New("the policy does not let this module carry the dataflow")
	default:
		return h.flow, nil
	}
}

func (s *Server) addHandler(client string, category fffis.CommunicationCategory, granted fsmpm.Dataflow) {
	h := &handler{Dataflow: granted, client: client}
	h.flow = dataflow.New(dataflow.Config{
		Protocol: granted.Protocol, Method: granted.Method, QueueTarget: granted.QueueTarget(), AtGateway: true,
		Deliver: func(buf []byte) { s.fromClient(h, buf) },
		Changed: func(path string, state machines.PathState) {
			s.log.Debug("a datapath has a new state", "client", client, "category", category, "path", path, "state", state)
		},
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byID[h.ID] = h
	for _, addr := range h.Addresses {
		s.byAddress[addr] = h
	}
}

func (s *Server) removeHandler(id fsmpm.DataflowID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.byID[id]
	delete(s.byID, id)
	for _, addr := range h.Addresses {
		delete(s.byAddress, addr)
	}
	h.flow.Close()
}

func (s *Server) handlerOf(id fsmpm.DataflowID) *handler {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.byID[id]
}

func (s *Server) handlerAt(addr netip.Addr) *handler {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.byAddress[addr]
}

func (s *Server) toClient(data []byte) {
	switch h, ok := packet.Parse(data); {
	case ok && h.Dst.IsMulticast():
		// The kernel's own neighbour and listener messages on the device.
	case ok:
		if to := s.handlerAt(h.Dst); to != nil {
			to.flow.Send(data)
			return
		}
		fallthrough
	default:
		s.noDataflow.Add(1)
	}
}

// fromClient lets a dataflow send only from its own addresses.
func (s *Server) fromClient(from *handler, buf []byte) {
	h, ok := packet.Parse(buf[dataflow.Headroom:])
	reaches := len(s.profile.Networks) == 0 || slices.ContainsFunc(s.profile.Networks, func(p netip.Prefix) bool { return p.Contains(h.Dst) })
	if !ok || !reaches || !slices.Contains(from.Addresses, h.Src) {
		s.wrongAddress.Add(1)
		return
	}
	s.toKernel.Post(buf[dataflow.Headroom:])
}

// expireLeases releases what a train that lost power has left.
func (s *Server) expireLeases(ctx context.Context) {
	for ticks := time.Tick(s.profile.LeaseTime.Duration / 4); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		s.changing.Lock()
		for name, c := range s.clients {
			for _, granted := range c.Dataflows {
				if s.handlerOf(granted.ID).flow.Status().Answers() {
					c.heard = time.Now()
				}
			}
			if time.Since(c.heard) > s.profile.LeaseTime.Duration {
				s.log.Info("a lease has expired", "client", name, "error", s.commitLocked(record{Client: name}))
			}
		}
		s.changing.Unlock()
	}
}
