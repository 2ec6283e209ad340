package mcdata

import (
	"encoding/json"
	"errors"
	"net/netip"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// SessionRequest is the application-data of an INVITE. The names are ours: see docs/conformance.md.
type SessionRequest struct {
	AppID     fffis.RemoteID `json:"AppId,omitempty"`
	AppIP     netip.Addr     `json:"AppIP,omitzero"`
	VirtualIP netip.Addr     `json:"VirtualIP,omitzero"`
	// Translates is set by a trackside caller, which does the NAT if the callee is on board.
	Translates bool `json:"Translates,omitempty"`
	// Session names the session at the caller. With Replaces, the INVITE moves it to a new dialog.
	Session  fffis.SessionID `json:"Session,omitempty"`
	Replaces bool            `json:"Replaces,omitempty"`
}

// SessionAnswer is the application-data of the 200 (FIS 2.1.3.1.14 to .17).
type SessionAnswer struct {
	// Hosts holds the application's address in host-to-host mode, DNS the servers in host-to-network mode.
	Hosts []netip.Addr `json:"hosts,omitempty"`
	DNS   []netip.Addr `json:"dns,omitempty"`
	// VirtualIP stands for the caller at a callee that leaves the NAT to it.
	VirtualIP netip.Addr `json:"virtualIp,omitzero"`
}

type applicationData struct {
	FRMCS struct {
		Request   *SessionRequest    `json:"IPconRequest,omitempty"`
		Addresses *responseAddresses `json:"IPconResponseIPaddr,omitempty"`
		VirtualIP netip.Addr         `json:"IPconResponseVirtualIP,omitzero"`
	}
}

type responseAddresses struct{ DataHostV4, DataHostV6, DNSserverV4, DNSserverV6 netip.Addr }

func (d applicationData) String() string {
	// Strings and addresses always encode.
	data, _ := json.Marshal(d)
	return string(data)
}

// OfVersion picks the address with like's IP version. It is not valid if there is none.
func OfVersion(addresses []netip.Addr, like netip.Addr) netip.Addr {
	for _, addr := range addresses {
		if addr.IsValid() && addr.Is4() == like.Is4() {
			return addr
		}
	}
	return netip.Addr{}
}

// Encode writes the request as JSON.
func (r SessionRequest) Encode() string {
	var data applicationData
	data.FRMCS.Request = &r
	return data.String()
}

// ParseSessionRequest takes anything that it cannot read as absent: other vendors' encodings are unknown.
func ParseSessionRequest(text string) SessionRequest {
	var data applicationData
	if json.Unmarshal([]byte(text), &data) != nil || data.FRMCS.Request == nil {
		return SessionRequest{}
	}
	request := *data.FRMCS.Request
	request.AppIP, request.VirtualIP = plain(request.AppIP), plain(request.VirtualIP)
	if request.VirtualIP.IsValid() && request.VirtualIP.Is4() != request.AppIP.Is4() {
		request.AppIP, request.VirtualIP = netip.Addr{}, netip.Addr{}
	}
	return request
}

// Encode writes the answer as JSON, with all four members that the FIS asks for.
func (a SessionAnswer) Encode() string {
	v4, v6 := netip.IPv4Unspecified(), netip.IPv6Unspecified()
	var data applicationData
	data.FRMCS.Addresses = &responseAddresses{OfVersion(a.Hosts, v4), OfVersion(a.Hosts, v6), OfVersion(a.DNS, v4), OfVersion(a.DNS, v6)}
	data.FRMCS.VirtualIP = a.VirtualIP
	return data.String()
}

// ParseSessionAnswer fails if the answer has no address.
func ParseSessionAnswer(text string) (SessionAnswer, error) {
	var data applicationData
	if json.Unmarshal([]byte(text), &data) == nil && data.FRMCS.Addresses != nil {
		a := data.FRMCS.Addresses
		answer := SessionAnswer{Hosts: valid(a.DataHostV4, a.DataHostV6), DNS: valid(a.DNSserverV4, a.DNSserverV6), VirtualIP: plain(data.FRMCS.VirtualIP)}
		if len(answer.Hosts)+len(answer.DNS) > 0 {
			return answer, nil
		}
	}
	return SessionAnswer{}, errors.New("the answer's application-data has no address (FIS 2.1.3.1.14)")
}

func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

func valid(addresses ...netip.Addr) (list []netip.Addr) {
	for _, addr := range addresses {
		if addr.IsValid() {
			list = append(list, plain(addr))
		}
	}
	return list
}
