// Package n5 asks a PCF for QoS with the Npcf_PolicyAuthorization service of 3GPP TS 29.514.
package n5

import (
	"errors"
	"fmt"
	"net/netip"
)

// SessionsPath is the collection of application sessions. A POST to a session's URL and DeleteSuffix ends it.
const (
	SessionsPath = "/npcf-policyauthorization/v1/app-sessions"
	DeleteSuffix = "/delete"
)

// NormalPriority is the resPrio of the normal Resource-Priority (TS 103 765-1 table 8.1-1).
const NormalPriority = "PRIO_1"

// NoSuchUE is the cause of the 500 for an address that has no PDU session (TS 29.514 5.7.3).
const NoSuchUE = "PDU_SESSION_NOT_AVAILABLE"

// AppSessionContext has the members of TS 29.514 5.6.2.2 that FRMCS uses.
type AppSessionContext struct {
	Request RequestData `json:"ascReqData"`
}

// RequestData is AppSessionContextReqData.
type RequestData struct {
	AppID    string                    `json:"afAppId"`
	Priority string                    `json:"resPrio,omitempty"`
	IPv4     netip.Addr                `json:"ueIpv4,omitzero"`
	IPv6     netip.Addr                `json:"ueIpv6,omitzero"`
	NotifURI string                    `json:"notifUri"`
	Features string                    `json:"suppFeat"`
	Media    map[string]MediaComponent `json:"medComponents,omitempty"`
}

// MediaComponent is one media line.
type MediaComponent struct {
	Number int                          `json:"medCompN"`
	Type   string                       `json:"medType"`
	Flows  map[string]MediaSubComponent `json:"medSubComps"`
}

// MediaSubComponent is one flow, in both directions.
type MediaSubComponent struct {
	Number       int      `json:"fNum"`
	Descriptions []string `json:"fDescs"`
}

// Need is QoS for one flow of a UE.
type Need struct {
	AppID    string     `json:"afAppId"`
	Priority string     `json:"resPrio"`
	UE       netip.Addr `json:"ue"`
	TCP      bool       `json:"tcp,omitempty"`
	Audio    bool       `json:"audio,omitempty"`
	// A port of zero is any, and so is a peer that is not set.
	UEPort   uint16     `json:"uePort,omitempty"`
	Peer     netip.Addr `json:"peer,omitzero"`
	PeerPort uint16     `json:"peerPort,omitempty"`
}

func filterEnd(addr netip.Addr, port uint16) string {
	text := "any"
	if addr.IsValid() {
		text = addr.String()
	}
	if port != 0 {
		text += fmt.Sprintf(" %d", port)
	}
	return text
}

// Context is the request for a need, with its flow as the packet filters of TS 29.214 5.3.8.
func (n Need) Context(notifURI string) AppSessionContext {
	ue, peer, protocol := filterEnd(n.UE, n.UEPort), filterEnd(n.Peer, n.PeerPort), map[bool]int{true: 6, false: 17}[n.TCP]
	flow := MediaSubComponent{1, []string{fmt.Sprintf("permit out %d from %s to %s", protocol, peer, ue), fmt.Sprintf("permit in %d from %s to %s", protocol, ue, peer)}}
	request := RequestData{
		AppID: n.AppID, Priority: n.Priority, IPv6: n.UE, NotifURI: notifURI, Features: "0",
		Media: map[string]MediaComponent{"1": {1, map[bool]string{true: "AUDIO", false: "DATA"}[n.Audio], map[string]MediaSubComponent{"1": flow}}},
	}
	if n.UE.Is4() {
		request.IPv4, request.IPv6 = n.UE, netip.Addr{}
	}
	return AppSessionContext{request}
}

// Need reads whom a request is for and with what priority. It leaves the flow out. The error names the member.
func (c AppSessionContext) Need() (Need, error) {
	const longest = 256
	r := c.Request
	switch {
	case r.AppID == "" || len(r.AppID) > longest:
		return Need{}, fmt.Errorf("ascReqData.afAppId: must be 1 to %d bytes", longest)
	case len(r.Priority) > longest:
		return Need{}, errors.New("ascReqData.resPrio: is too long")
	case r.IPv4.Is4() && !r.IPv6.IsValid():
		return Need{AppID: r.AppID, Priority: r.Priority, UE: r.IPv4}, nil
	case r.IPv6.Is6() && !r.IPv4.IsValid():
		return Need{AppID: r.AppID, Priority: r.Priority, UE: r.IPv6}, nil
	}
	return Need{}, errors.New("ascReqData: must have either ueIpv4 or ueIpv6")
}
