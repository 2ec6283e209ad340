package api

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/pprof"
	"slices"
	"strconv"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func (s *Server) forOperators(handle handler) handler {
	return func(x *exchange) *fffis.Refusal {
		if !slices.ContainsFunc(x.names, func(name string) bool { return slices.Contains(s.profile().API.Operators, name) }) {
			return forbidden("this certificate is not among the profile's api.operators")
		}
		return handle(x)
	}
}

// profileProcess serves what `go tool pprof` reads.
func profileProcess(x *exchange) *fffis.Refusal {
	if name := x.r.PathValue("name"); name == "profile" {
		pprof.Profile(x.w, x.r)
	} else {
		pprof.Handler(name).ServeHTTP(x.w, x.r)
	}
	return nil
}

func (s *Server) trigger(x *exchange) *fffis.Refusal {
	x.audited = true
	body, refusal := x.body()
	if refusal != nil {
		return refusal
	}
	var trigger operator.Trigger
	if json.Unmarshal(body, &trigger) != nil || trigger.PLMN == "" {
		return illFormed(`plmn: the body must be of the form {"plmn": "001-02"}`)
	}
	if _, known := s.profile().Domain(trigger.PLMN); !known {
		var plmns []fffis.PLMN
		for _, domain := range s.profile().Domains {
			plmns = append(plmns, domain.PLMN)
		}
		return illFormed("plmn: %.32q is not a domain of the profile, which has %v", trigger.PLMN, plmns)
	}
	var result state.TriggerResult
	refusal = x.change(func(ctx context.Context) (err error) {
		result, err = s.Workflows.Trigger(ctx, trigger.PLMN)
		return err
	})
	switch {
	case refusal != nil:
		return refusal
	case result.Crossing == 0:
		return reply(x, http.StatusOK, operator.Transition{PLMN: trigger.PLMN, State: operator.NotNeeded})
	}
	s.Log.Info("Network Transition Trigger", "plmn", trigger.PLMN, "operator", x.names[0])
	transition, _ := s.findTransition(int(result.Crossing))
	x.locate(strconv.Itoa(transition.Number))
	return reply(x, http.StatusAccepted, transition)
}

func (s *Server) transition(x *exchange) *fffis.Refusal {
	number, _ := strconv.Atoi(x.r.PathValue("number"))
	var transition operator.Transition
	var found bool
	// The only error is a client that has stopped waiting.
	_ = s.Drivers.Directory.Await(x.r.Context(), func() bool {
		transition, found = s.findTransition(number)
		return !found || transition.Over() || x.r.URL.Query().Get("wait") != "true"
	})
	if !found {
		return refuse(http.StatusNotFound, fffis.NotFound, "there is no such transition among the latest")
	}
	return reply(x, http.StatusOK, transition)
}

func (s *Server) findTransition(number int) (operator.Transition, bool) {
	_, transitions := s.Drivers.Directory.Transport()
	for _, transition := range describeTransitions(transitions) {
		if transition.Number == number {
			return transition, true
		}
	}
	return operator.Transition{}, false
}

func describeTransitions(transitions state.Transitions) []operator.Transition {
	list := []operator.Transition{}
	for _, outcome := range transitions.Finished {
		entry := operator.Transition{Number: int(outcome.Crossing), PLMN: outcome.Target, State: operator.Done, Error: outcome.Error}
		if outcome.Error != "" {
			entry.State = operator.Failed
		}
		list = append(list, entry)
	}
	progress := operator.Running
	for _, trigger := range transitions.Pending {
		list, progress = append(list, operator.Transition{Number: int(trigger.Crossing), PLMN: trigger.Target, State: progress}), operator.Waiting
	}
	return list
}

func (s *Server) status(x *exchange) *fffis.Refusal { return reply(x, http.StatusOK, s.Status()) }

// Status is the gateway's state.
func (s *Server) Status() operator.Status {
	transport, transitions := s.Drivers.Directory.Transport()
	packets, sip := s.Drivers.Plane.Counters(), s.Drivers.MC.Counters()
	waiting, shed := s.Drivers.Gate.Load()
	status := operator.Status{
		Node: s.profile().Name, ServingDomain: transport.Serving, Transitions: describeTransitions(transitions), Profile: s.Drivers.Profiles.Status(),
		Radios: []operator.Radio{}, Applications: []operator.Application{}, Dataflows: []operator.Dataflow{},
		Counters: map[string]uint64{
			"tunnels": uint64(s.Drivers.Plane.Len()), "dialogs": uint64(sip.Dialogs), "mcUsers": uint64(sip.Users), "malformedSipMessages": sip.Malformed,
			"packetsSent": packets.Sent, "packetsReceived": packets.Received, "packetsMalformed": packets.Malformed,
			"packetsWithoutSession": packets.NoSession, "packetsFromWrongPeer": packets.WrongPeer, "packetsWithWrongAddress": packets.WrongAddress,
			"packetsTooBig": packets.TooBig, "packetsUndeliverable": packets.Undeliverable, "setUpsWaiting": waiting, "setUpsShed": shed,
		},
	}
	for i, radio := range transport.Radios {
		status.Radios = append(status.Radios, operator.Radio{
			Name: string(radio.Name), State: string(radio.State), Serving: i == transport.ServingRadio, PLMN: radio.Link.PLMN,
			Addresses: radio.Link.Local.Addresses, HomeRoutedAddresses: radio.Link.HomeRouted.Addresses,
		})
	}
	for _, m := range transport.Multipath {
		for _, category := range slices.Sorted(maps.Keys(m.Dataflows)) {
			granted := m.Dataflows[category]
			status.Dataflows = append(status.Dataflows, operator.Dataflow{Domain: m.Domain, Category: category, Dataflow: granted, Status: s.Drivers.Multipath.Status(granted.ID)})
		}
	}
	for _, id := range s.profile().HostedIDs() {
		status.Applications = append(status.Applications, s.describeApplication(id))
	}
	return status
}

func (s *Server) describeApplication(id fffis.StaticID) operator.Application {
	now := s.Drivers.Directory.Application(id)
	binding := cmp.Or(now.Context.Binding, machines.Unregistered)
	if binding == machines.LocallyBound && !now.Bound {
		binding = machines.Registered
	}
	app := operator.Application{StaticID: id, Binding: string(binding), Problem: now.Client.Problem, Users: []operator.User{}, Sessions: []operator.Session{}}
	app.WaitingEvents = s.Drivers.Directory.WaitingEvents(id)
	for _, user := range now.Client.Users() {
		progress := user.State
		if progress == machines.UserReady && !s.Drivers.MC.Ready(user.Key()) {
			progress = machines.UserLost
		}
		app.Users = append(app.Users, operator.User{PLMN: user.PLMN, Secondary: user.Slot == state.SecondarySlot, State: string(progress)})
	}
	for _, session := range s.Drivers.Directory.Select(state.Selection{App: id}) {
		entry := operator.Session{SessionID: session.ID, State: string(session.State), RemoteID: session.Remote}
		if c := session.Connection; c != nil {
			entry.PLMN, entry.Local, entry.Peer = state.DomainOf(c.Dialog.User), c.Tunnel.Local, c.Tunnel.Peer
		}
		app.Sessions = append(app.Sessions, entry)
	}
	return app
}
