package dataflow

import (
	"cmp"
	"slices"

	"github.com/frmcs/frmcs/machines"
)

// Counters are totals of packets.
type Counters struct {
	Sent       uint64 `json:"sent"`
	Received   uint64 `json:"received"`
	Duplicates uint64 `json:"duplicates"`
	// Dropped packets waited too long for a path.
	Dropped   uint64 `json:"dropped"`
	Malformed uint64 `json:"malformed"`
}

// PathStatus describes one path.
type PathStatus struct {
	Name  string             `json:"name"`
	State machines.PathState `json:"state"`
	// RoundTrip is in milliseconds, and Loss a ratio.
	RoundTrip float64 `json:"roundTripMs"`
	Loss      float64 `json:"loss"`
	Packets   uint64  `json:"packetsSent"`
}

// Status is a flow's paths and counters.
type Status struct {
	Paths []PathStatus `json:"paths"`
	Counters
}

// Answers reports whether any path does.
func (s Status) Answers() bool {
	return slices.ContainsFunc(s.Paths, func(p PathStatus) bool { return p.State == machines.PathUp || p.State == machines.PathLossy })
}

// Status lists the paths by name.
func (f *Flow) Status() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	status := Status{Paths: []PathStatus{}, Counters: f.count}
	for _, p := range f.paths {
		if p.rank != Draining {
			status.Paths = append(status.Paths, PathStatus{p.name, p.state, float64(p.meter.rtt.Microseconds()) / 1000, p.meter.loss, p.packets})
		}
	}
	slices.SortFunc(status.Paths, func(a, b PathStatus) int { return cmp.Compare(a.Name, b.Name) })
	return status
}

// Path finds a path. It is empty if there is none.
func (s Status) Path(name string) PathStatus {
	if i := slices.IndexFunc(s.Paths, func(p PathStatus) bool { return p.Name == name }); i >= 0 {
		return s.Paths[i]
	}
	return PathStatus{}
}
