package schemas

import (
	"regexp"
	"strings"

	"github.com/agnivade/levenshtein"
)

const pathFix = "a relative path starts at the folder of the file that gives it"

// closest is the option that a word is a slip of, or empty.
func closest(word string, options []string) (meant string) {
	plain := func(text string) string {
		return strings.NewReplacer("_", "", "-", "", " ", "").Replace(strings.ToLower(text))
	}
	const longest = 300
	least := min(len(word)/3, 3) + 1
	for _, option := range options {
		if len(word) > longest {
			break
		}
		if distance := levenshtein.ComputeDistance(plain(word), plain(option)); distance < least {
			least, meant = distance, option
		}
	}
	return meant
}

// examples are values to copy, by the name of their field.
var examples = map[string]string{
	"version": "1", "name": `"train-1"`, "certificate": `"pki/node.crt"`, "key": `"keystore:api"`, "clientCa": `"pki/ca.crt"`, "ca": `"pki/ca.crt"`,
	"interface": `"eth0"`, "serviceInterface": `"eth0"`, "homeDomain": `"001-01"`, "plmn": `"001-01"`, "startDomain": `"001-01"`, "realm": `"a.example"`,
	"address": `"mcx.a.example:5061"`, "listen": `":8443"`, "identityServer": `"https://mcx.a.example:8443/idms"`,
	"configurationServer": `"https://mcx.a.example:8443/xcap"`, "appCategory": `"etcs"`, "staticId": `"etcs"`, "remoteId": `"id031123.ty01.cc00c.ertms"`,
	"username": `"etcs"`, "password": `"keystore:etcs.login"`, "uri": `"sip:rbc@a.example"`, "mcdataId": `"sip:etcs@a.example"`,
	"sip":    `{address: "mcx.a.example:5061"} for a domain, or {username: "etcs", password: "keystore:etcs.sip"} for a user`,
	"radios": `[{name: "radio-1", interface: "wwan0"}]`, "gnss": `{gpsd: "127.0.0.1:2947"}`, "port": `"/dev/ttyUSB2"`,
}

var options = regexp.MustCompile(`^must (?:be|list) ((?:[\w"]+, )*[\w"]+ or [\w"]+)`)

// fixFor suggests what to do about a value that the schema has refused, or that is missing if n is nil.
func fixFor(field, message string, n *node) string {
	name := lastName(field)
	example, hasExample := examples[name]
	switch {
	case n == nil && hasExample:
		return "add it, such as " + name + ": " + example
	case n == nil:
		return "add it; `frmcsctl profile init` shows how"
	case message == unknownField:
		return "remove it: it belongs in another kind of profile, or its name has the wrong form"
	case strings.HasPrefix(message, "must be a reference"):
		return "store the secret with `frmcsctl credential import NAME`, and write keystore:NAME"
	case strings.TrimSpace(n.text) != n.text:
		return "remove the space around it"
	}
	if listed := options.FindStringSubmatch(message); listed != nil {
		if meant := closest(n.text, strings.Split(strings.Replace(listed[1], " or ", ", ", 1), ", ")); meant != "" {
			return "did you mean " + meant + "?"
		}
	}
	if hasExample {
		return "write it like " + example
	}
	return "correct it, or leave the field out if it has a default"
}
