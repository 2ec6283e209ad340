package mpserver

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

var (
	errTooManyDataflows = fmt.Errorf("the client has %d dataflows already", schemas.MaxDataflows)
	errPoolsEmpty       = errors.New("addressPools has no free address")
)

// record is all that is stored of one client.
type record struct {
	Client    string                                         `json:"client"`
	Modules   []fsmpm.Module                                 `json:"modules"`
	Dataflows map[fffis.CommunicationCategory]fsmpm.Dataflow `json:"dataflows"`
	// Sessions are the QoS requests for its dataflows' addresses, by their id.
	Sessions map[string]n5.Need `json:"sessions"`
}

type client struct {
	record
	heard time.Time
}

// draftLocked is a copy of a client's record, to be changed and committed.
func (s *Server) draftLocked(name string) record {
	draft := record{Client: name, Dataflows: map[fffis.CommunicationCategory]fsmpm.Dataflow{}, Sessions: map[string]n5.Need{}}
	if c := s.clients[name]; c != nil {
		draft.Modules = c.Modules
		maps.Copy(draft.Dataflows, c.Dataflows)
		maps.Copy(draft.Sessions, c.Sessions)
	}
	return draft
}

func (r *record) dataflowAt(addr netip.Addr) (fsmpm.Dataflow, bool) {
	for _, granted := range r.Dataflows {
		if slices.Contains(granted.Addresses, addr) {
			return granted, true
		}
	}
	return fsmpm.Dataflow{}, false
}

// commitLocked stores a record, and only then makes the handlers and the PCFs follow it. One without dataflows ends the client.
func (s *Server) commitLocked(next record) error {
	maps.DeleteFunc(next.Sessions, func(_ string, need n5.Need) bool {
		_, carried := next.dataflowAt(need.UE)
		return !carried
	})
	old := s.draftLocked(next.Client)
	if !reflect.DeepEqual(old, next) {
		if err := s.store.put(next); err != nil {
			return fmt.Errorf("store the client: %w", err)
		}
	}
	for category, granted := range old.Dataflows {
		if !reflect.DeepEqual(granted, next.Dataflows[category]) {
			s.removeHandler(granted.ID)
			s.log.Info("dataflow released", "client", next.Client, "category", category)
		}
	}
	for category, granted := range next.Dataflows {
		if !reflect.DeepEqual(granted, old.Dataflows[category]) {
			s.addHandler(next.Client, category, granted)
			s.log.Info("dataflow granted", "client", next.Client, "category", category, "protocol", granted.Protocol, "method", granted.Method, "addresses", granted.Addresses)
		}
	}
	s.qos.Replace(old.needs(), next.needs())
	if s.clients[next.Client] = (&client{next, time.Now()}); len(next.Dataflows) == 0 {
		delete(s.clients, next.Client)
	}
	return nil
}

// decide is the gateway's half of 5.3.7.3, but for the id and the addresses.
func (s *Server) decide(request fsmpm.DataflowRequest) fsmpm.Dataflow {
	name := request.Category
	if _, listed := s.profile.Policies[name]; !listed {
		name = schemas.DefaultCategory
	}
	policy := s.profile.Policies[name]
	decision := fsmpm.Dataflow{
		Protocol: policy.Protocol, Method: policy.Method, DNS: append([]netip.Addr(nil), s.profile.DNS...), Port: s.portOf(name), DSCP: policy.FiveQI.DSCP(),
		QueueTargetMS: int(policy.QueueTarget.Milliseconds()),
	}
	for _, module := range request.Modules {
		if module.FRMCS || policy.NonFRMCS {
			decision.Modules = append(decision.Modules, module.Name)
		}
	}
	switch {
	case !slices.Contains(request.Protocols, policy.Protocol) || len(decision.Modules) == 0:
		return fsmpm.Dataflow{Protocol: schemas.ProtocolNone}
	case policy.Protocol == schemas.ProtocolMPTCP:
		decision.Method = schemas.Splitting
	case policy.Protocol == schemas.ProtocolTunnel:
		decision.Method = cmp.Or(request.TunnelMethod, schemas.Switching)
	}
	return decision
}

// holds reports whether a decision is a granted dataflow's.
func holds(decision, granted fsmpm.Dataflow) bool {
	decision.ID, decision.Addresses = granted.ID, granted.Addresses
	return reflect.DeepEqual(decision, granted)
}

// negotiate gives the same answer to the same request. A dataflow on new terms keeps its addresses.
func (s *Server) negotiate(name string, request fsmpm.DataflowRequest) (fsmpm.Dataflow, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	draft, decision := s.draftLocked(name), s.decide(request)
	granted, exists := draft.Dataflows[request.Category]
	switch draft.Modules = request.Modules; {
	case decision.Protocol == schemas.ProtocolNone:
		delete(draft.Dataflows, request.Category)
		return decision, s.commitLocked(draft)
	case exists && holds(decision, granted):
		return granted, s.commitLocked(draft)
	case !exists && len(draft.Dataflows) >= schemas.MaxDataflows:
		return decision, errTooManyDataflows
	case !exists:
		if granted.Addresses = s.freeAddressesLocked(); granted.Addresses == nil {
			return decision, errPoolsEmpty
		}
	}
	decision.ID, decision.Addresses = fsmpm.DataflowID(rand.Text()), granted.Addresses
	draft.Dataflows[request.Category] = decision
	return decision, s.commitLocked(draft)
}

// freeAddressesLocked takes one from each pool (5.3.6). It rotates, so that an address just released is not used again soon.
func (s *Server) freeAddressesLocked() (addresses []netip.Addr) {
	s.turn++
	for _, pool := range s.profile.AddressPools {
		addr, found := ippath.FreeAddress(pool, s.turn, func(addr netip.Addr) bool { return s.handlerAt(addr) != nil })
		if !found {
			return nil
		}
		addresses = append(addresses, addr)
	}
	return addresses
}

// change edits a client's record.
func (s *Server) change(name string, edit func(*record) error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	draft := s.draftLocked(name)
	if err := edit(&draft); err != nil {
		return err
	}
	return s.commitLocked(draft)
}

// restore leaves out the dataflows that the profile no longer grants. Their clients are refused, and negotiate again.
func (s *Server) restore() (err error) {
	config := n5.Config{PCFs: s.profile.PCFs, Certificate: s.profile.Certificate, Key: s.profile.Key, NotifURI: "https://" + s.profile.Name, Log: s.log}
	config.Store = func(grants []n5.Grant) {
		if err := s.store.putGrants(grants); err != nil {
			s.log.Error("the sessions at the PCFs were not stored", "error", err)
		}
	}
	records, grants, err := s.store.load()
	if config.Granted = grants; err != nil {
		return err
	}
	if s.qos, err = n5.NewKeeper(config); err != nil {
		return err
	}
	for _, r := range records {
		maps.DeleteFunc(r.Dataflows, func(category fffis.CommunicationCategory, granted fsmpm.Dataflow) bool {
			request := fsmpm.DataflowRequest{Category: category, Modules: r.Modules, Protocols: []schemas.MultipathProtocol{granted.Protocol}, TunnelMethod: granted.Method}
			pooled := slices.EqualFunc(s.profile.AddressPools, granted.Addresses, netip.Prefix.Contains)
			return !pooled || !holds(s.decide(request), granted)
		})
		if err := s.commitLocked(r); err != nil {
			return err
		}
	}
	return nil
}
