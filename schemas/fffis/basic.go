// Package fffis holds the Go types of the OBapp and TSapp structures (UIC FFFIS-7950 annexes A and B).
package fffis

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
)

// Version is the API version in request paths (FFFIS 9.4.3i, 10.2.3i).
const Version = "v0.1"

// API names one of the two reference points, as it appears in request paths.
type API string

// The reference points.
const (
	OBapp API = "obapp"
	TSapp API = "tsapp"
)

type (
	// StaticID identifies an application within its gateway.
	StaticID string
	// DynamicID identifies one registration of an application.
	DynamicID string
	// SessionID identifies a session at one of its two gateways.
	SessionID string
	// SubscriptionID identifies a subscription to a notification channel.
	SubscriptionID string
	// RemoteID is what an application dials to reach another.
	RemoteID string
	// AppCategory is etcs, ato, vas, tcms, or a name that starts with "ext.".
	AppCategory string
	// CommunicationCategory selects a session's priority from the gateway's profile.
	CommunicationCategory string
	// PLMN identifies a transport domain as "mcc-mnc".
	PLMN string
	// CellID is a PLMN, a dot and the nine hex digits of an NR cell identity.
	CellID string
)

// CouplingMode says whether the gateway hosts the application's MC client.
type CouplingMode string

// The coupling modes.
const (
	Loose CouplingMode = "loose"
	Tight CouplingMode = "tight"
)

// Originator says which end opened a session.
type Originator string

// The originators.
const (
	LocalApplication  Originator = "localApplication"
	RemoteApplication Originator = "remoteApplication"
)

// Cause is the machine-readable reason for a refusal or a failed session.
type Cause string

// The causes that the FFFIS tables use.
const (
	IllFormedRequest           Cause = "ILL_FORMED_REQUEST"
	Unregistered               Cause = "UNREGISTERED"
	Unauthorized               Cause = "UNAUTHORIZED"
	NotFound                   Cause = "NOT_FOUND"
	UnknownNotifChannel        Cause = "UNKNOWN_NOTIF_CHANNEL"
	UnknownSubscriptionID      Cause = "UNKNOWN_SUBSCRIPTION_ID"
	UnknownSession             Cause = "UNKNOWN_SESSION"
	MCXEndpointNotReachable    Cause = "MCX_ENDPOINT_NOT_REACHABLE"
	ApplicationNotReachable    Cause = "TERMINATING_APPLICATION_ENDPOINT_NOT_REACHABLE"
	ApplicationNotAllowed      Cause = "TERMINATING_APPLICATION_NOT_ALLOWED"
	RemoteEndpointDeclined     Cause = "REMOTE_ENDPOINT_DECLINED"
	DistanceReportNotSupported Cause = "DISTANCE_BASED_LOC_REPORT_NOT_SUPPORTED"
)

// IPAddress is an address that travels as {"v4": ...} or {"v6": ...}.
type IPAddress struct{ netip.Addr }

// IP wraps an address.
func IP(addr netip.Addr) IPAddress { return IPAddress{addr} }

// IsZero makes omitzero leave an unset address out.
func (a IPAddress) IsZero() bool { return !a.IsValid() }

// MarshalJSON writes the normative form.
func (a IPAddress) MarshalJSON() ([]byte, error) {
	switch {
	case !a.IsValid():
		return nil, errors.New("the IP address is not set")
	case a.Is4():
		return json.Marshal(map[string]netip.Addr{"v4": a.Addr})
	default:
		return json.Marshal(map[string]netip.Addr{"v6": a.Addr})
	}
}

// UnmarshalJSON also reads the forms that other documents print: ipv4Addr, ipv6Addr and a bare string.
func (a *IPAddress) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, &a.Addr) == nil {
		return nil
	}
	var choice struct{ V4, V6, IPv4Addr, IPv6Addr netip.Addr }
	if err := json.Unmarshal(data, &choice); err != nil {
		return fmt.Errorf("IP address: %w", err)
	}
	for _, addr := range []netip.Addr{choice.V4, choice.V6, choice.IPv4Addr, choice.IPv6Addr} {
		if addr.IsValid() {
			a.Addr = addr
			return nil
		}
	}
	return errors.New("IP address: neither v4 nor v6 is present")
}
