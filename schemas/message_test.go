package schemas_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func openRequest(address string) string {
	return `{"localAppIPAddress":` + address + `,"communicationCategory":"ato","recipient":{"remoteId":"rbc","x":1},"y":[]}`
}

func TestEveryPrintedFormOfAnAddressIsRead(t *testing.T) {
	for form, want := range map[string]string{
		`{"v4":"192.0.2.1"}`: "192.0.2.1", `{"ipv4Addr":"192.0.2.1"}`: "192.0.2.1", `"192.0.2.1"`: "192.0.2.1",
		`{"v6":"2001:db8::1"}`: "2001:db8::1", `{"ipv6Addr":"2001:db8::"}`: "2001:db8::", `"::1"`: "::1",
		`{"v6":"2001:db8:0:0:0:0:0:1","note":1}`: "2001:db8::1",
	} {
		got, err := schemas.DecodeRequest[fffis.SessionOpenData](fffis.OBapp, "OBSessionOpenData", []byte(openRequest(form)))
		require.NoError(t, err, form)
		assert.Equal(t, fffis.SessionOpenData{
			LocalAppIPAddress: fffis.IP(netip.MustParseAddr(want)), CommunicationCategory: "ato", Recipient: fffis.Recipient{RemoteID: "rbc"},
		}, got)
	}
}

func TestBadRequestsNameTheField(t *testing.T) {
	const register, open, answer, location = "RegisterData", "OBSessionOpenData", "IncomingSessionNotificationResponseData", "LocNotifReqData"
	for _, c := range []struct {
		structure  schemas.Structure
		body, want string
	}{
		{register, ``, "not JSON"},
		{register, `{"appCategory":`, "not JSON"},
		{register, `{} {}`, "not JSON"},
		{register, `[]`, "must be a JSON object"},
		{register, `null`, "must be a JSON object"},
		{register, "{\"staticId\":\"\xff\"}", "not UTF-8"},
		{register, `{"x":` + strings.Repeat("[", 40) + strings.Repeat("]", 40) + `}`, "nests deeper"},
		{register, `{"staticId":"abc"}`, "appCategory: is required"},
		{register, `{"APPCATEGORY":"etcs","staticId":"abc"}`, "appCategory: is required"},
		{register, `{"appCategory":"etc","staticId":"abc"}`, "appCategory: must be etcs"},
		{register, `{"appCategory":"etcs","staticId":7}`, "staticId: must be a string of 3 to 256"},
		{register, `{"appCategory":"etcs","staticId":null}`, "staticId: must be a string of 3 to 256"},
		{register, `{"appCategory":"etcs","staticId":"ab"}`, "staticId: must be a string of 3 to 256"},
		{register, `{"appCategory":"etcs","staticId":"` + strings.Repeat("a", 257) + `"}`, "staticId: must be a string of 3 to 256"},
		{register, `{"appCategory":"etcs","staticId":"` + strings.Repeat("a", 5000) + `"}`, "staticId: is too long"},
		{register, `{"appCategory":"etcs","staticId":"abc","couplingMode":"LOOSE"}`, "couplingMode: must be tight or loose"},
		{open, openRequest(`{"v4":"192.0.2.256"}`), "localAppIPAddress: must be"},
		{open, openRequest(`{"v4":"::1"}`), "localAppIPAddress: must be"},
		{open, openRequest(`{"v6":"2001:DB8::1"}`), "localAppIPAddress: must be"},
		{open, openRequest(`{"v6":"fe80::1%eth0"}`), "localAppIPAddress: must be"},
		{open, openRequest(`{"v4":"192.0.2.1","v6":"::1"}`), "localAppIPAddress: must be"},
		{open, openRequest(`{}`), "localAppIPAddress"},
		{open, openRequest(`5`), "localAppIPAddress"},
		{open, `{"localAppIPAddress":"::1","communicationCategory":1,"recipient":{"remoteId":"rbc"}}`, "communicationCategory: must be a string"},
		{open, `{"localAppIPAddress":"::1","communicationCategory":"a","recipient":"rbc"}`, "recipient: must be an object"},
		{open, `{"localAppIPAddress":"::1","communicationCategory":"a","recipient":{}}`, "recipient.remoteId: is required"},
		{answer, `{}`, "incomingSessionAppResponse"},
		{answer, `{"incomingSessionAppResponse":"maybe"}`, "incomingSessionAppResponse: must be accepted or rejected"},
		{answer, `{"incomingSessionAppResponse":"accepted"}`, "localAppIPAddress: is required"},
		{answer, `{"incomingSessionAppResponse":"rejected","localAppIPAddress":"::1"}`, "localAppIPAddress: must be absent"},
		{location, `{}`, "locReportType"},
		{location, `{"locReportType":"periodicLocRep"}`, "period: is required"},
		{location, `{"locReportType":"periodicLocRep","period":0}`, "period: must be a positive"},
		{location, `{"locReportType":"periodicLocRep","period":1.5}`, "period: must be a positive"},
		{location, `{"locReportType":"periodicLocRep","period":1e999999999}`, "period"},
		{location, `{"locReportType":"travelledDistanceLocRep","distance":-1}`, "distance: must be a positive"},
		{location, `{"locReportType":"cellChangeLocRep","period":1}`, "period: belongs to periodicLocRep"},
	} {
		_, err := schemas.DecodeRequest[struct{}](fffis.OBapp, c.structure, []byte(c.body))
		assert.ErrorContains(t, err, c.want, c.body)
	}
}

func TestEventsAreHeldExactly(t *testing.T) {
	const id = `"0B9D6F52-7C1E-4A3B-9D2E-5F6A7B8C9D0E"`
	for event, valid := range map[string]bool{
		`{"fsdAvlNotif":{"fsdAVL":true,"nwTransition":false}}`:                                                          true,
		`{"fsdAvlNotif":{"fsdAVL":true}}`:                                                                               false,
		`{"fsdAvlNotif":{"fsdAVL":true,"nwTransition":false,"extra":1}}`:                                                false,
		`{"ftdAvlNotif":{"ftdAVL":true,"nwTransition":true,"frmcsDomain":"001-02"}}`:                                    true,
		`{"ftdAvlNotif":{"ftdAVL":true,"nwTransition":true}}`:                                                           false,
		`{"ftdAvlNotif":{"ftdAVL":false,"nwTransition":true,"frmcsDomain":"001-02"}}`:                                   false,
		`{"sessionClosureNotif":{"sessionId":` + id + `,"sessionOriginator":"localApplication"}}`:                       true,
		`{"sessionClosureNotif":{"sessionId":` + strings.ToLower(id) + `,"sessionOriginator":"localApplication"}}`:      false,
		`{"locReportNotif":{"subscriptionId":` + id + `,"timeStamp":"2026-01-01T00:00:00Z"}}`:                           false,
		`{"upcomingDeregistrationNotif":{"timeToDeregistration":301}}`:                                                  false,
		`{"upcomingDeregistrationNotif":{"timeToDeregistration":1},"fsdAvlNotif":{"fsdAVL":true,"nwTransition":false}}`: false,
		`{}`: false,
		`{"locReportNotif":{"subscriptionId":` + id + `,"timeStamp":"2026-01-01T00:00:00Z","servingCellId":"001-01.00000A001"}}`: true,
	} {
		err := schemas.CheckMessage(fffis.OBapp, "ObEventType", []byte(event))
		assert.Equal(t, valid, err == nil, "%s: %v", event, err)
	}
	assert.Error(t, schemas.CheckMessage(fffis.TSapp, "TsEventType", []byte(`{"ftdAvlNotif":{"ftdAVL":true,"nwTransition":false}}`)))
}
