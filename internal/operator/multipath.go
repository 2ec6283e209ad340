package operator

import (
	"context"
	"net/http"

	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Dataflow is one end of a dataflow: its terms, its paths and its counters.
type Dataflow struct {
	// Domain is that of the Multipath Gateway. Only a train sets it.
	Domain   fffis.PLMN                  `json:"plmn,omitempty"`
	Category fffis.CommunicationCategory `json:"communicationCategory"`
	fsmpm.Dataflow
	dataflow.Status
}

// MultipathClient is a train at a Multipath Gateway.
type MultipathClient struct {
	Name      string         `json:"name"`
	Modules   []fsmpm.Module `json:"modules"`
	Dataflows []Dataflow     `json:"dataflows"`
}

// MultipathStatus is a Multipath Gateway's state.
type MultipathStatus struct {
	Node     string            `json:"node"`
	Clients  []MultipathClient `json:"clients"`
	Counters map[string]uint64 `json:"counters"`
}

// MultipathStatus reads a Multipath Gateway's state.
func (c Client) MultipathStatus(ctx context.Context) (MultipathStatus, error) {
	return rest.Fetch[MultipathStatus](ctx, c.Client, http.MethodGet, StatusPath, nil)
}

// Dataflow finds a train's dataflow. It is empty if there is none.
func (s Status) Dataflow(domain fffis.PLMN, category fffis.CommunicationCategory) Dataflow {
	for _, flow := range s.Dataflows {
		if flow.Domain == domain && flow.Category == category {
			return flow
		}
	}
	return Dataflow{}
}
