package fffis

import "fmt"

// ErrorData is the body of every refusal.
type ErrorData struct {
	URIResource string `json:"uriResource"`
	Cause       Cause  `json:"cause"`
	Detail      string `json:"detail"`
}

// Refusal is a response with an error status.
type Refusal struct {
	Status int
	ErrorData
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the gateway answered %d %s: %s", r.Status, r.Cause, r.Detail)
}

// APIVersionsData lists the versions that a gateway supports.
type APIVersionsData struct {
	SupportedVersionsList []string `json:"supportedVersionsList"`
}

// RegisterData is the application tuple. An empty coupling mode means loose.
type RegisterData struct {
	AppCategory  AppCategory  `json:"appCategory"`
	StaticID     StaticID     `json:"staticId"`
	CouplingMode CouplingMode `json:"couplingMode,omitempty"`
}

// RegisteredData answers a registration.
type RegisteredData struct {
	DynamicID DynamicID `json:"dynamicId"`
}

// Recipient names the far end of a session.
type Recipient struct {
	RemoteID RemoteID `json:"remoteId"`
}

// SessionOpenData asks for a session. The annexes call it OBSessionOpenData and TSSessionOpenData.
type SessionOpenData struct {
	LocalAppIPAddress     IPAddress             `json:"localAppIPAddress"`
	CommunicationCategory CommunicationCategory `json:"communicationCategory"`
	Recipient             Recipient             `json:"recipient"`
}

// SessionOpenedData names the session whose final answer will follow as an event.
type SessionOpenedData struct {
	SessionID SessionID `json:"sessionId"`
}

// SessionStatusData describes an open session. The originator gets the next hop and the
// destination; the accepting end gets its own address.
type SessionStatusData struct {
	SessionOriginator        Originator            `json:"sessionOriginator"`
	CommunicationCategory    CommunicationCategory `json:"communicationCategory"`
	RemoteID                 RemoteID              `json:"remoteId"`
	NextHopIPAddress         IPAddress             `json:"nextHopIPAddress,omitzero"`
	DestApplicationIPAddress IPAddress             `json:"destApplicationIPAddress,omitzero"`
	LocalAppIPAddress        IPAddress             `json:"localAppIPAddress,omitzero"`
}

// StatusPerSessionID is one entry of the list of sessions.
type StatusPerSessionID struct {
	SessionID         SessionID         `json:"sessionId"`
	SessionStatusData SessionStatusData `json:"sessionStatusData"`
}

// AppResponse is an application's decision on an incoming session.
type AppResponse string

// The decisions.
const (
	Accepted AppResponse = "accepted"
	Rejected AppResponse = "rejected"
)

// IncomingSessionResponse is the annexes' IncomingSessionNotificationResponseData.
type IncomingSessionResponse struct {
	IncomingSessionAppResponse AppResponse `json:"incomingSessionAppResponse"`
	LocalAppIPAddress          IPAddress   `json:"localAppIPAddress,omitzero"`
}

// LocReportType says what makes the gateway send a location report.
type LocReportType string

// The report types.
const (
	PeriodicReport   LocReportType = "periodicLocRep"
	DistanceReport   LocReportType = "travelledDistanceLocRep"
	CellChangeReport LocReportType = "cellChangeLocRep"
)

// LocNotifReqData subscribes to the location channel. Period is in seconds, Distance in metres.
type LocNotifReqData struct {
	LocReportType LocReportType `json:"locReportType"`
	Period        int           `json:"period,omitempty"`
	Distance      int           `json:"distance,omitempty"`
}

// LocNotifResData answers a subscription.
type LocNotifResData struct {
	LocReportID SubscriptionID `json:"locReportId"`
}

// SubscriptionInfoData holds a subscription's parameters under the name of its channel.
type SubscriptionInfoData struct {
	Location LocNotifReqData `json:"location"`
}

// SubscriptionData is one entry of the list of subscriptions.
type SubscriptionData struct {
	SubscriptionID SubscriptionID       `json:"subscriptionId"`
	Channel        SubscriptionInfoData `json:"channel"`
}
