package schemadoc

import (
	"net/http"
	"slices"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

type endpoint struct {
	id, method, path, summary string
	statuses                  []int
	request, response         schemas.Structure
	// mediaType is the response's, if that is not JSON.
	mediaType string
}

// endpoints are FFFIS chapter 9 or 10.
func endpoints(api fffis.API) []endpoint {
	const get, post, put, del = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete
	ok, created, done := []int{http.StatusOK}, []int{http.StatusCreated}, []int{http.StatusNoContent}
	root := "/" + string(api) + "/" + fffis.Version
	sessions, notifications := root+"/sessions/{dynamicId}", root+"/notifications/{dynamicId}"
	var side, event schemas.Structure = "OB", "ObEventType"
	if api == fffis.TSapp {
		side, event = "TS", "TsEventType"
	}
	shared := []endpoint{
		{"versions", get, "/" + string(api) + "/versions", "List the API's versions", ok, "", "ApiVersionsData", ""},
		{"register", post, root + "/registrations", "Register an application", created, "RegisterData", "RegisteredData", ""},
		{"deregister", del, root + "/registrations/{dynamicId}", "End a registration and its sessions", done, "", "", ""},
		{"events", get, notifications + "/events", "Bind, and take events: each data line has one", ok, "", event, "text/event-stream"},
		{"keepAlive", get, root + "/keepalive/{dynamicId}", "Check that the binding holds", done, "", "", ""},
		{"listSessions", get, sessions, "List the open sessions", ok, "", "SessionsListData", ""},
		{"openSession", post, sessions, "Ask for a session; the final answer is an event", created, side + "SessionOpenData", side + "SessionOpenedData", ""},
		{"sessionStatus", get, sessions + "/{sessionId}", "Read an open session", ok, "", "SessionStatusData", ""},
		{"answerSession", put, sessions + "/{sessionId}", "Accept (201) or reject (204) an incoming session", slices.Concat(created, done), "IncomingSessionNotificationResponseData", "", ""},
		{"closeSession", del, sessions + "/{sessionId}", "Close a session, or cancel its request", done, "", "", ""},
	}
	if api == fffis.TSapp {
		return shared
	}
	return append(shared, []endpoint{
		{"listSubscriptions", get, notifications + "/channels", "List the subscriptions", ok, "", "SubscriptionsListData", ""},
		{"unsubscribeAll", del, notifications + "/channels", "End all subscriptions", done, "", "", ""},
		{"subscribeLocation", post, notifications + "/channels/location", "Subscribe to location reports", ok, "LocNotifReqData", "LocNotifResData", ""},
		{"unsubscribeLocation", del, notifications + "/channels/location", "End the subscriptions to location reports", done, "", "", ""},
		{"unsubscribe", del, notifications + "/channels/{subscriptionId}", "End one subscription", done, "", "", ""},
	}...)
}
