package fffis

import "time"

// Event is one message of the event stream. Exactly one member is set.
type Event struct {
	FinalAnswer            *FinalAnswer            `json:"openSessionFinalAnswerNotif,omitempty"`
	IncomingSession        *IncomingSession        `json:"incomingSessionNotif,omitempty"`
	TransportDomain        *TransportAvailability  `json:"ftdAvlNotif,omitempty"`
	ServiceDomain          *ServiceAvailability    `json:"fsdAvlNotif,omitempty"`
	Location               *LocationReport         `json:"locReportNotif,omitempty"`
	SessionClosure         *SessionClosure         `json:"sessionClosureNotif,omitempty"`
	UpcomingDeregistration *UpcomingDeregistration `json:"upcomingDeregistrationNotif,omitempty"`
}

// FinalAnswer is the outcome of a request for a session. Exactly one member is set.
type FinalAnswer struct {
	Success  *SessionSuccess `json:"success,omitempty"`
	Declined *SessionFailure `json:"declined,omitempty"`
	Failed   *SessionFailure `json:"failed,omitempty"`
}

// SessionID is the session that the answer is about.
func (a *FinalAnswer) SessionID() SessionID {
	if a.Success != nil {
		return a.Success.SessionID
	}
	if failure := a.Failure(); failure != nil {
		return failure.SessionID
	}
	return ""
}

// Failure is the declined or the failed member, or nil after a success.
func (a *FinalAnswer) Failure() *SessionFailure {
	if a.Declined != nil {
		return a.Declined
	}
	return a.Failed
}

// SessionSuccess tells the originator where to send its packets.
type SessionSuccess struct {
	SessionID                SessionID `json:"sessionId"`
	NextHopIPAddress         IPAddress `json:"nextHopIPAddress"`
	DestApplicationIPAddress IPAddress `json:"destApplicationIPAddress"`
}

// SessionFailure says why a session was not opened.
type SessionFailure struct {
	SessionID SessionID `json:"sessionId"`
	Cause     Cause     `json:"cause"`
	Detail    string    `json:"detail"`
}

// IncomingSession asks the application to accept or reject a session.
type IncomingSession struct {
	RemoteID              RemoteID              `json:"remoteId"`
	CommunicationCategory CommunicationCategory `json:"communicationCategory"`
	SessionID             SessionID             `json:"sessionId"`
}

// TransportAvailability reports the transport domain. Domain is set only on arrival in a new one.
type TransportAvailability struct {
	Available  bool `json:"ftdAVL"`
	Transition bool `json:"nwTransition"`
	Domain     PLMN `json:"frmcsDomain,omitempty"`
}

// ServiceAvailability reports the service domain.
type ServiceAvailability struct {
	Available  bool `json:"fsdAVL"`
	Transition bool `json:"nwTransition"`
}

// SessionClosure reports a session that ended without the application asking.
type SessionClosure struct {
	SessionID         SessionID  `json:"sessionId"`
	SessionOriginator Originator `json:"sessionOriginator"`
}

// UpcomingDeregistration gives the seconds left until the gateway clears the registration.
type UpcomingDeregistration struct {
	TimeToDeregistration int `json:"timeToDeregistration"`
}

// LocationReport carries the serving cell, the position, or both.
type LocationReport struct {
	SubscriptionID SubscriptionID   `json:"subscriptionId"`
	ServingCellID  CellID           `json:"servingCellId,omitempty"`
	GNSS           *GNSSInformation `json:"gnssInformation,omitempty"`
	TimeStamp      time.Time        `json:"timeStamp"`
}

// GNSSInformation is a position and a velocity, coded as in 3GPP TS 23.032.
type GNSSInformation struct {
	Longitude          int32  `json:"longitude"`
	Latitude           int32  `json:"latitude"`
	HorizontalAccuracy uint8  `json:"horizontalAccuracy"`
	Speed              uint16 `json:"speed"`
	Direction          uint16 `json:"direction"`
	SpeedAccuracy      uint8  `json:"speedAccuracy"`
}
