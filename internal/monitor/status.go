package monitor

import (
	"maps"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/machines"
)

// Gateway adds the figures of an On-Board FRMCS or a Trackside Gateway. No series is per session, so their number is bounded by the profile.
func (s *Samples) Gateway(status operator.Status) {
	s.Counters(status.Counters, "tunnels", "dialogs", "mcUsers", "setUpsWaiting")
	s.Gauge("serving_domain", "1 for the domain that serves.", 1, Labels{"plmn": string(status.ServingDomain)})
	for _, radio := range status.Radios {
		s.Flag("radio_connected", "Whether a radio or interface has an IP path.", radio.State == string(machines.RadioConnected), Labels{"radio": radio.Name})
	}
	for _, app := range status.Applications {
		labels := Labels{"static_id": string(app.StaticID)}
		s.Flag("application_bound", "Whether an application has its event stream open.", app.Binding == string(machines.LocallyBound), labels)
		s.Flag("application_served", "Whether an application's MC user is ready.", len(app.Users) > 0 && app.Users[0].State == string(machines.UserReady), labels)
		s.Gauge("application_sessions", "An application's sessions.", float64(len(app.Sessions)), labels)
		s.Gauge("application_waiting_events", "Events that an application has not taken.", float64(app.WaitingEvents), labels)
	}
	for _, flow := range status.Dataflows {
		labels := Labels{"plmn": string(flow.Domain), "category": string(flow.Category)}
		s.Counter("dataflow_packets_sent", "Packets into a dataflow.", flow.Sent, labels)
		s.Counter("dataflow_packets_received", "Packets out of a dataflow.", flow.Received, labels)
		s.Counter("dataflow_packets_dropped", "Packets that waited too long for a path.", flow.Dropped, labels)
		seen := map[string]bool{}
		for _, path := range flow.Paths {
			if seen[path.Name] {
				continue
			}
			labels := maps.Clone(labels)
			labels["path"], seen[path.Name] = path.Name, true
			s.Flag("path_up", "Whether a dataflow's path answers.", path.State == machines.PathUp || path.State == machines.PathLossy, labels)
			s.Gauge("path_round_trip_seconds", "A path's round trip.", path.RoundTrip/1000, labels)
			s.Gauge("path_loss_ratio", "A path's loss.", path.Loss, labels)
		}
	}
}

// MultipathGateway adds the figures of a Multipath Gateway, summed over its trains.
func (s *Samples) MultipathGateway(status operator.MultipathStatus) {
	s.Counters(status.Counters)
	flows, answering := 0, 0
	for _, train := range status.Clients {
		for _, flow := range train.Dataflows {
			if flows++; flow.Answers() {
				answering++
			}
		}
	}
	s.Gauge("trains", "Trains that have dataflows.", float64(len(status.Clients)), nil)
	s.Gauge("dataflows", "Dataflows that are granted.", float64(flows), nil)
	s.Gauge("dataflows_answering", "Dataflows with a path that answers.", float64(answering), nil)
}
