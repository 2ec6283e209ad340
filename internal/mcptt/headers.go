// Package mcptt reads and writes the SIP headers and bodies of MCPTT (3GPP TS 24.379), and the FRMCS criteria in them.
package mcptt

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// Service is the ICSI.
	Service = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	// Tags follow a Contact.
	Tags = featureTag + serviceRef
	// ConferenceEvent is the event package of a call's participants.
	ConferenceEvent = "conference"
	// ServiceUser is the user part of the public service identity, and starts that of each group.
	ServiceUser = "mcptt"

	// VoiceFiveQI is that of all speech and floor control, a REC's too.
	VoiceFiveQI schemas.FiveQI = 65

	featureTag = ";+g.3gpp.mcptt"
	serviceRef = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// The numbered warnings of TS 24.379 4.4.2 that the Service Domain sends.
const (
	WarningNotAuthorised  = "100 function not allowed due to user authorisation"
	WarningTooManyCalls   = "103 maximum simultaneous MCPTT group calls reached"
	WarningNoConference   = "138 subscription of conference events not allowed"
	WarningNoGroup        = "163 the group identity indicated in the request does not exist"
	WarningNoCodec        = "183 MCPTT codec required"
	WarningNoCalls        = "184 user not authorised to make adhoc group calls"
	WarningNotThisCall    = "185 user not authorised to initiate the adhoc group call"
	WarningUnsupported    = "186 the MCPTT system do not support adhoc group call"
	WarningNoParticipants = "187 can't determine the adhoc group participants"
	WarningNotAMember     = "188 user is not allowed to participate in adhoc group call"
	WarningTooMany        = "189 maximum number of allowed adhoc group participants exceeded"
	WarningNoModify       = "190 user is not authorised to initiate modify adhoc group call participants"
	WarningLocationTarget = "192 invalid location request target client list"
	WarningNoLocating     = "193 user not authorized to request location information"
)

// PSI is a domain's public service identity.
func PSI(realm schemas.Realm) string { return "sip:" + ServiceUser + "@" + string(realm) }

// Concerns reports whether a request to a server is for MCPTT.
func Concerns(request *sip.Request) bool {
	user := request.Recipient.User
	return user == ServiceUser || strings.HasPrefix(user, ServiceUser+"-") ||
		strings.Contains(sipnet.Values(request, "P-Preferred-Service")+sipnet.Values(request, "P-Asserted-Service"), Service)
}

// Accept are the Accept-Contact headers of an INVITE or a MESSAGE.
func Accept() []sip.Header {
	return []sip.Header{
		sipnet.Header("Accept-Contact", "*"+featureTag+";require;explicit"),
		sipnet.Header("Accept-Contact", "*"+serviceRef+";require;explicit"),
	}
}

// NormalPriority is the Resource-Priority of every FRMCS call (TS 103 765-2 6.2.5).
func NormalPriority() sip.Header { return sipnet.Header("Resource-Priority", "mcpttp.0") }

// ReleaseForAll makes a BYE end the call for everybody.
func ReleaseForAll() sip.Header {
	return sipnet.Header("Reason", `SIP;cause=200;text="User requested release"`)
}

// ReleasesForAll reports whether a BYE has that reason.
func ReleasesForAll(bye *sip.Request) bool {
	for reason := range strings.SplitSeq(strings.ToLower(strings.ReplaceAll(sipnet.Values(bye, "Reason"), " ", "")), ",") {
		if params := strings.Split(reason, ";"); params[0] == "sip" && slices.Contains(params, "cause=200") {
			return true
		}
	}
	return false
}

// Explain adds a refusal's second Warning, in which the Service Domain names the cause, to the error of sipnet's Expect.
func Explain(response *sip.Response, err error) error {
	if _, refused := errors.AsType[*sipnet.Refusal](err); !refused {
		return err
	}
	warnings := response.GetHeaders("Warning")
	if len(warnings) < 2 {
		return err
	}
	_, text, _ := strings.Cut(warnings[1].Value(), `"`)
	return fmt.Errorf("%w (%.256s)", err, strings.NewReplacer(`\\`, `\`, `\"`, `"`).Replace(strings.TrimSuffix(text, `"`)))
}
