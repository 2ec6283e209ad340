package schemas

import (
	"net/netip"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// MaxDataflows is how many dataflows a train may have at one Multipath Gateway.
const MaxDataflows = 32

// The categories that every Multipath Gateway has a policy for.
const (
	// Signalling is the dataflow of SIP and logins.
	Signalling      fffis.CommunicationCategory = "signalling"
	DefaultCategory fffis.CommunicationCategory = "default"
)

// MultipathProtocol is an outcome of TS 103 765-1 table 5.3.7.3-1.
type MultipathProtocol string

// The outcomes.
const (
	ProtocolNone   MultipathProtocol = "none"
	ProtocolTunnel MultipathProtocol = "tunnel"
	ProtocolMPTCP  MultipathProtocol = "mptcp"
	ProtocolQUIC   MultipathProtocol = "quic"
)

// MultipathMethod is how a dataflow uses its paths (TS 103 765-1 5.3.2).
type MultipathMethod string

// The methods.
const (
	Switching   MultipathMethod = "switching"
	Splitting   MultipathMethod = "splitting"
	Duplication MultipathMethod = "duplication"
)

// MultipathAccess says how to find a domain's Multipath Gateway.
type MultipathAccess struct {
	Gateway string       `json:"gateway"`
	DNS     []netip.Addr `json:"dns"`
}

// MultipathClient is a train's side of multipath.
type MultipathClient struct {
	Certificate  string              `json:"certificate" profile:"path"`
	Key          string              `json:"key" profile:"path"`
	Device       string              `json:"device"`
	Protocols    []MultipathProtocol `json:"protocols"`
	TunnelMethod MultipathMethod     `json:"tunnelMethod"`
	// Bearers are plain interfaces into networks other than FRMCS.
	Bearers []Radio `json:"bearers"`
}

// Policy is what a Multipath Gateway decides for a communication category.
type Policy struct {
	Protocol    MultipathProtocol `json:"protocol"`
	Method      MultipathMethod   `json:"method"`
	FiveQI      FiveQI            `json:"fiveQi"`
	NonFRMCS    bool              `json:"nonFrmcs"`
	QueueTarget Duration          `json:"queueTarget"`
}

// MultipathGateway is the profile of a Multipath Gateway.
type MultipathGateway struct {
	Name                 string                                 `json:"name"`
	Listen               string                                 `json:"listen"`
	Certificate          string                                 `json:"certificate" profile:"path"`
	Key                  string                                 `json:"key" profile:"path"`
	ClientCA             string                                 `json:"clientCa" profile:"path"`
	Clients              []string                               `json:"clients"`
	ApplicationFunctions []string                               `json:"applicationFunctions"`
	Operators            []string                               `json:"operators"`
	FirstPort            uint16                                 `json:"firstPort"`
	Device               string                                 `json:"device"`
	AddressPools         []netip.Prefix                         `json:"addressPools"`
	Networks             []netip.Prefix                         `json:"networks"`
	DNS                  []netip.Addr                           `json:"dns"`
	LeaseTime            Duration                               `json:"leaseTime"`
	Policies             map[fffis.CommunicationCategory]Policy `json:"policies"`
	Keystore             *Keystore                              `json:"keystore,omitempty"`
	PCFs                 []PCF                                  `json:"pcfs"`
}
