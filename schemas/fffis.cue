// The structures of UIC FFFIS-7950 2.1.0 annexes A (#OBapp) and B (#TSapp) in JSON.
// A CHOICE is an object with one member and a SET OF is an array.
package fffis

import (
	"net"
	"strings"
	"time"
)

#Uuid:       =~"^[0-9A-F]{8}-[0-9A-F]{4}-4[0-9A-F]{3}-[89AB][0-9A-F]{3}-[0-9A-F]{12}$" | error("must be a version 4 UUID in upper case")
#ApiVersion: =~"^(v[0-9]{1,2}\\.[0-9]{1,2})?$" | error("must be a version such as v0.1")
#DomainName: =~"^[0-9]{3}-[0-9]{2,3}$" | error("must be a PLMN id such as 001-01")
#Uri:        (string & strings.MinRunes(3) & strings.MaxRunes(256)) | error("must be a string of 3 to 256 characters")

#Ipv4Address: (net.IPv4 & =~"^[0-9.]+$") | error("must be an IPv4 address in dotted decimal")
#Ipv6Address: (net.IP & =~"^(:|0?|[1-9a-f][0-9a-f]{0,3})(:(0?|[1-9a-f][0-9a-f]{0,3})){2,8}$") |
	error("must be an IPv6 address in lower case with no leading zeros")
#IpAddress: {v4!: #Ipv4Address} | {v6!: #Ipv6Address} |
	error("must be {\"v4\": a dotted IPv4 address} or {\"v6\": an IPv6 address in lower case with no leading zeros}")

#AppCategory:                =~"^(etcs|ato|vas|tcms|ext\\..*)$" | error("must be etcs, ato, vas, tcms or a name that starts with ext.")
#StaticId:                   #Uri
#TimerValue:                 (int & >=0 & <=300) | error("must be a whole number from 0 to 300")
#CouplingMode:               "tight" | "loose" | error("must be tight or loose")
#CommunicationCategory:      string | error("must be a string")
#SessionStatus:              "succeeded" | "failed" | "declined"
#SessionOriginator:          "localApplication" | "remoteApplication"
#IncomingSessionAppResponse: "accepted" | "rejected" | error("must be accepted or rejected")
#Positive:                   int & >0 & <=2147483647
#Recipient: remoteId!: #Uri

#SharedCause: "ILL_FORMED_REQUEST" | "UNAUTH_UNKNOWN_APP_CATEGORY" | "UNREGISTERED" | "UNAUTHORIZED" | "NOT_FOUND" |
	"MCX_ENDPOINT_NOT_REACHABLE" | "TERMINATING_APPLICATION_ENDPOINT_NOT_REACHABLE" |
	"TERMINATING_APPLICATION_NOT_ALLOWED" | "UNKNOWN_SESSION" | "REMOTE_ENDPOINT_DECLINED"

// What the two annexes have in common.
_shared: {
	ErrorCause: _
	ErrorData: {uriResource!: #Uri, cause!: ErrorCause, detail!: string}

	ApiVersionsData: supportedVersionsList!: [...#ApiVersion]
	RegisterData: {appCategory!: #AppCategory, staticId!: #StaticId, couplingMode?: #CouplingMode}
	RegisteredData: dynamicId!: #Uuid

	SessionOpenData: {localAppIPAddress!: #IpAddress, communicationCategory!: #CommunicationCategory, recipient!: #Recipient}
	SessionOpenedData: sessionId!:         #Uuid
	SessionClosedData: sessionOriginator!: #SessionOriginator
	SessionStatusData: {
		sessionOriginator!:        "localApplication"
		communicationCategory!:    #CommunicationCategory
		remoteId!:                 #Uri
		nextHopIPAddress!:         #IpAddress
		destApplicationIPAddress!: #IpAddress
	} | {
		sessionOriginator!:     "remoteApplication"
		communicationCategory!: #CommunicationCategory
		remoteId!:              #Uri
		localAppIPAddress!:     #IpAddress
	}
	StatusPerSessionId: {sessionId!: #Uuid, sessionStatusData!: SessionStatusData}
	SessionsListData: [...StatusPerSessionId]
	IncomingSessionNotificationResponseData: {
		incomingSessionAppResponse!: #IncomingSessionAppResponse
		localAppIPAddress?:          _
		if incomingSessionAppResponse != _|_ {
			if incomingSessionAppResponse == "accepted" {localAppIPAddress!: #IpAddress}
			if incomingSessionAppResponse == "rejected" {localAppIPAddress?: error("must be absent when the session is rejected")}
		}
	}

	OpenSessionFinalAnswerNotifSuccessData: {sessionId!: #Uuid, nextHopIPAddress!: #IpAddress, destApplicationIPAddress!: #IpAddress}
	OpenSessionFinalAnswerNotifDeclinedData: {sessionId!: #Uuid, cause!: ErrorCause, detail!: string}

	// Annex A has no sessionId here; TS 103 765-3 7.3.2.1 and annex B do.
	OpenSessionFinalAnswerNotifFailedData: {sessionId!: #Uuid, cause!: ErrorCause, detail!: string}
	OpenSessionFinalAnswerNotifData: {success!: OpenSessionFinalAnswerNotifSuccessData} |
		{declined!: OpenSessionFinalAnswerNotifDeclinedData} |
		{failed!: OpenSessionFinalAnswerNotifFailedData}
	IncomingSessionNotifData: {remoteId!: #Uri, communicationCategory!: #CommunicationCategory, sessionId!: #Uuid}

	// Annex B has no nwTransition here; TS 103 765-4 6.2.2 does.
	FsdAvlNotifData: {fsdAVL!: bool, nwTransition!: bool}
	SessionClosureNotifData: {sessionId!: #Uuid, sessionOriginator!: #SessionOriginator}
	UpcomingDeregistrationNotifData: timeToDeregistration!: #TimerValue

	SharedEventType: {openSessionFinalAnswerNotif!: OpenSessionFinalAnswerNotifData} |
		{incomingSessionNotif!: IncomingSessionNotifData} |
		{fsdAvlNotif!: FsdAvlNotifData} |
		{sessionClosureNotif!: SessionClosureNotifData} |
		{upcomingDeregistrationNotif!: UpcomingDeregistrationNotifData}

	RegisterErrorData:                            ErrorData
	DeRegisterErrorData:                          ErrorData
	EventStreamErrorData:                         ErrorData
	SessionStatusErrorData:                       ErrorData
	SessionsListErrorData:                        ErrorData
	SessionCloseErrorData:                        ErrorData
	IncomingSessionNotificationResponseErrorData: ErrorData
	KeepAliveErrorData:                           ErrorData
}

#TSapp: S={
	_shared
	ErrorCause:             #SharedCause
	TSSessionOpenData:      S.SessionOpenData
	TSSessionOpenedData:    S.SessionOpenedData
	TSSessionOpenErrorData: S.ErrorData
	TsEventType:            S.SharedEventType
}

#OBapp: S={
	_shared
	ErrorCause:             #SharedCause | "UNKNOWN_NOTIF_CHANNEL" | "UNKNOWN_SUBSCRIPTION_ID" | "DISTANCE_BASED_LOC_REPORT_NOT_SUPPORTED"
	OBSessionOpenData:      S.SessionOpenData
	OBSessionOpenedData:    S.SessionOpenedData
	OBSessionOpenErrorData: S.ErrorData
	ObEventType: S.SharedEventType | {ftdAvlNotif!: FtdAvlNotifData} | {locReportNotif!: LocReportNotifData}

	FtdAvlNotifData: {ftdAVL!: true, nwTransition!: true, frmcsDomain!: #DomainName} |
		{ftdAVL!: true, nwTransition!: false} |
		{ftdAVL!: false, nwTransition!: bool}

	NotifChannel: "location"
	LocNotifReqData: {
		locReportType!: "periodicLocRep" | "travelledDistanceLocRep" | "cellChangeLocRep" |
			error("must be periodicLocRep, travelledDistanceLocRep or cellChangeLocRep")
		period?:   _
		distance?: _
		if locReportType != _|_ {
			if locReportType == "periodicLocRep" {period!: #Positive | error("must be a positive whole number of seconds")}
			if locReportType != "periodicLocRep" {period?: error("belongs to periodicLocRep only")}
			if locReportType == "travelledDistanceLocRep" {distance!: #Positive | error("must be a positive whole number of metres")}
			if locReportType != "travelledDistanceLocRep" {distance?: error("belongs to travelledDistanceLocRep only")}
		}
	}
	LocNotifResData: locReportId!:   #Uuid
	SubscriptionInfoData: location!: LocNotifReqData
	SubscriptionData: {subscriptionId!: #Uuid, channel!: SubscriptionInfoData}
	SubscriptionsListData: [...SubscriptionData]

	ServingCellId: =~"^[0-9]{3}-[0-9]{2,3}\\.[A-Fa-f0-9]{9}$"
	GnssInformation: {
		longitude!:          int & >=-8388608 & <=8388607
		latitude!:           int & >=-8388608 & <=8388607
		horizontalAccuracy!: uint8
		speed!:              uint16
		direction!:          int & >=0 & <=359
		speedAccuracy!:      uint8
	}
	LocReportNotifData: {
		subscriptionId!:  #Uuid
		timeStamp!:       time.Time
		servingCellId?:   ServingCellId
		gnssInformation?: GnssInformation
		if gnssInformation == _|_ {servingCellId!: _}
	}

	SubscriptionsListErrorData: S.ErrorData
	LocNotifErrorData:          S.ErrorData
	UnsubNotifChannelErrorData: S.ErrorData
	UnsubChannelsErrorData:     S.ErrorData
	UnsubNotificationErrorData: S.ErrorData
}
