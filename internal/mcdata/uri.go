// Package mcdata reads and writes the SIP headers and bodies of MCData (3GPP TS 24.282).
package mcdata

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// A remote id of 256 characters may grow twelvefold when it is escaped.
const maxURILength = 4096

var uriPattern = regexp.MustCompile(`^sip:[A-Za-z0-9._~%!*+-]+@[A-Za-z0-9.-]+$`)

// ParseURI accepts only a URI that is safe in a header and in XML.
func ParseURI(text string) (schemas.SIPURI, error) {
	text = strings.TrimSpace(text)
	if len(text) > maxURILength || !uriPattern.MatchString(text) {
		return "", fmt.Errorf("%.64q is not a URI of the form sip:user@domain", text)
	}
	at := strings.LastIndexByte(text, '@')
	return schemas.SIPURI(text[:at] + strings.ToLower(text[at:])), nil
}

// Identity is the address of record in a From or To header.
func Identity(uri sip.Uri) schemas.SIPURI {
	return schemas.SIPURI("sip:" + uri.User + "@" + strings.ToLower(uri.Host))
}

// UserPart is what stands between sip: and the @.
func UserPart(uri schemas.SIPURI) string {
	user, _, _ := strings.Cut(strings.TrimPrefix(string(uri), "sip:"), "@")
	return user
}

// Alias is the functional alias of a remote id in a realm (FIS 4.1.2.1.5).
func Alias(id fffis.RemoteID, realm schemas.Realm) schemas.SIPURI {
	var user strings.Builder
	for _, b := range []byte(id) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || strings.IndexByte("._~-", b) >= 0 {
			user.WriteByte(b)
		} else {
			fmt.Fprintf(&user, "%%%02X", b)
		}
	}
	return schemas.SIPURI("sip:" + user.String() + "@" + string(realm))
}
