// Package fsmpm is the messages of the multipath control link, as schemas/fsmpm.cue defines them.
package fsmpm

import (
	"net/netip"
	"time"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The resources. Each is the own of the client whose certificate asks.
const (
	DataflowsPath = "/fsmpm/v1/dataflows"
	DatapathsPath = "/fsmpm/v1/datapaths"
)

// AllModules names the one datapath of an MPTCP dataflow. No module can have this name.
const AllModules schemas.RadioName = "MPTCP"

// DataflowID names a dataflow. It is no secret: only its client's certificate can use it.
type DataflowID string

// Module is a radio module or another bearer.
type Module struct {
	Name  schemas.RadioName `json:"name"`
	FRMCS bool              `json:"frmcs"`
	IMSI  string            `json:"imsi,omitempty"`
	Bands []string          `json:"bands,omitempty"`
	// Address is that of its datapaths, while it is up.
	Address netip.Addr `json:"address,omitzero"`
}

// DataflowRequest is the client's half of capability negotiation (TS 103 765-1 5.3.7.3).
type DataflowRequest struct {
	Category     fffis.CommunicationCategory `json:"communicationCategory"`
	Modules      []Module                    `json:"modules"`
	Protocols    []schemas.MultipathProtocol `json:"protocols"`
	TunnelMethod schemas.MultipathMethod     `json:"tunnelMethod,omitempty"`
}

// Dataflow is the gateway's decision. With the protocol none it has no other member.
type Dataflow struct {
	Protocol      schemas.MultipathProtocol `json:"protocol"`
	ID            DataflowID                `json:"dataflowId,omitempty"`
	Method        schemas.MultipathMethod   `json:"method,omitempty"`
	Addresses     []netip.Addr              `json:"addresses,omitempty"`
	DNS           []netip.Addr              `json:"dns,omitempty"`
	Port          uint16                    `json:"port,omitempty"`
	DSCP          schemas.DSCP              `json:"dscp,omitempty"`
	Modules       []schemas.RadioName       `json:"modules,omitempty"`
	QueueTargetMS int                       `json:"queueTargetMs,omitempty"`
}

// Carried is false if the category's packets go straight over a radio.
func (d Dataflow) Carried() bool { return d.ID != "" }

// QueueTarget is QueueTargetMS as a duration.
func (d Dataflow) QueueTarget() time.Duration {
	return time.Duration(d.QueueTargetMS) * time.Millisecond
}

// Datapaths tells the gateway of modules that have come or gone.
type Datapaths struct {
	Modules []Module `json:"modules"`
}
