package mcdata

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/sipnet"
)

// The service identifiers and feature tags of TS 24.282 annex B.
const (
	Service      = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
	IPconService = Service + ".ipconn"

	serviceRef = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata"
	ipconTag   = ";+g.3gpp.mcdata.ipconn"
	ipconRef   = `;+g.3gpp.icsi-ref="` + serviceRef + `.ipconn"`

	// IPconTags follow the Contact of a session, RegisterTags that of a registration.
	IPconTags    = ipconTag + ipconRef
	RegisterTags = ";+g.3gpp.mcdata" + ipconTag + sdsTag + `;+g.3gpp.icsi-ref="` + serviceRef + "," + serviceRef + ".ipconn," + serviceRef + `.sds"`

	// Forever is the Expires value of service authorisation and of functional aliases.
	Forever = "4294967295"

	// The event packages.
	SettingsEvent = "poc-settings"
	PresenceEvent = "presence"

	// MinSessionInterval is the least that RFC 4028 allows.
	MinSessionInterval = 90 * time.Second
)

// The warning texts of TS 103 765-3 table 7.3.2.1-1, which a peer matches.
const (
	WarningNotBound   = "FRMCS - terminating application is not locally bound"
	WarningNoAnswer   = "FRMCS-Terminating application did not respond in time to session invitation"
	WarningNotAllowed = "FRMCS - terminating application is not allowed by profile to receive incoming session"
)

// The numbered warnings of TS 24.282 4.9 that the Service Domain sends.
const (
	WarningAuthorisation = "101 service authorisation failed"
	WarningNoHolder      = "145 unable to determine called party"
	WarningPartner       = "180 service not authorized by the interconnected system"
	WarningNoTransmit    = "200 user not authorised to transmit data"
	WarningNoTarget      = "227 unable to determine targeted user for one-to-one IP Connectivity"
)

// WarningSays compares loosely: the standards print the same warning with different spacing and case.
func WarningSays(warning, text string) bool {
	letters := func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}
	return strings.Contains(strings.Map(letters, warning), strings.Map(letters, text))
}

// ReleaseCause is the cause in a BYE's Reason header (TS 24.229 7.2A.18.11).
type ReleaseCause int

// The release causes.
const (
	UserEndsCall ReleaseCause = 1
	BearerLost   ReleaseCause = 3
)

// Header is the Reason header.
func (c ReleaseCause) Header() sip.Header {
	text := map[ReleaseCause]string{UserEndsCall: "User ends call", BearerLost: "Media bearer loss"}[c]
	return sipnet.Header("Reason", fmt.Sprintf("RELEASE_CAUSE;cause=%d;text=%q", c, text))
}

// AcceptIPcon are the Accept-Contact headers of an IP connectivity INVITE.
func AcceptIPcon() []sip.Header {
	return []sip.Header{
		sipnet.Header("Accept-Contact", "*"+ipconTag+";require;explicit"),
		sipnet.Header("Accept-Contact", "*"+ipconRef+";require;explicit"),
	}
}

// AsksForIPcon reports whether a request has both Accept-Contact values.
func AsksForIPcon(request *sip.Request) bool {
	accepted := strings.ToLower(sipnet.Values(request, "Accept-Contact") + sipnet.Values(request, "a"))
	return strings.Contains(accepted, ipconTag[1:]) && strings.Contains(accepted, strings.ToLower(serviceRef)+".ipconn")
}

// Refresher is the end of a transaction that keeps the session alive.
type Refresher string

// The refreshers.
const (
	UAC Refresher = "uac"
	UAS Refresher = "uas"
)

// SessionExpires is the header of RFC 4028.
func SessionExpires(interval time.Duration, refresher Refresher) sip.Header {
	return sipnet.Header("Session-Expires", Seconds(interval)+";refresher="+string(refresher))
}

// SessionTimer reads Session-Expires. The interval is zero without it, and the refresher may be empty.
func SessionTimer(message sip.Message) (time.Duration, Refresher) {
	value := strings.ToLower(cmp.Or(sipnet.Value(message, "Session-Expires"), sipnet.Value(message, "x")))
	seconds, params, _ := strings.Cut(strings.ReplaceAll(value, " ", ""), ";")
	interval, _ := ParseSeconds(seconds)
	for _, refresher := range []Refresher{UAC, UAS} {
		if strings.Contains(params, "refresher="+string(refresher)) {
			return interval, refresher
		}
	}
	return interval, ""
}

// Seconds writes a duration as SIP does, rounded up.
func Seconds(d time.Duration) string {
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}

// ParseSeconds reads SIP's delta-seconds.
func ParseSeconds(text string) (time.Duration, bool) {
	seconds, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, false
	}
	return time.Duration(seconds) * time.Second, true
}
