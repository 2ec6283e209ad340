package schemas

import (
	"cmp"
	"net/netip"

	"github.com/frmcs/frmcs/schemas/fffis"
)

type (
	// FiveQI is a 5G QoS identifier.
	FiveQI int
	// DSCP is the upper six bits of an IP packet's traffic class.
	DSCP uint8
)

// The 5QIs of MC signalling, and of a priority that the profile does not list.
const (
	SignallingFiveQI FiveQI = 69
	DefaultFiveQI    FiveQI = 8
)

// DSCP is TS 103 765-1 table 8.4-1.
func (q FiveQI) DSCP() DSCP {
	return map[FiveQI]DSCP{4: 38, 5: 40, 8: 12, 65: 46, 69: 40}[q]
}

// DSCP follows a category through its priority and its 5QI.
func (g *Gateway) DSCP(category fffis.CommunicationCategory) DSCP {
	return g.PriorityDSCP(g.Categories[category])
}

// PriorityDSCP follows a priority through its 5QI.
func (g *Gateway) PriorityDSCP(priority Priority) DSCP {
	return cmp.Or(g.FiveQI[priority], DefaultFiveQI).DSCP()
}

// PCF takes QoS requests for the addresses in its networks.
type PCF struct {
	URL      string         `json:"url"`
	CA       string         `json:"ca" profile:"path"`
	Networks []netip.Prefix `json:"networks"`
}
