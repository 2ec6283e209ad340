package mcserver

import (
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"net/http"
	"strings"

	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/schemas"
)

// XCAPRoot is the path below which the configuration documents are served.
const XCAPRoot = "/xcap"

// MountConfiguration serves the configuration documents of TS 24.484, each to its own user only.
func (s *Server) MountConfiguration(mux *http.ServeMux) {
	mux.Handle("GET "+XCAPRoot+mcdata.ServiceConfigurationPath, document(s, "service-config", func(schemas.SIPURI) (c mcdata.ServiceConfiguration) {
		c.Params.Domain, c.Params.Namespace, c.Params.Level = s.profile.Realm, mcdata.DefaultPriorityNamespace, mcdata.DefaultPriorityLevel
		return c
	}))
	mux.Handle("GET "+XCAPRoot+"/org.3gpp.mcdata.ue-config/users/{user}/{client}", document(s, "ue-config", func(schemas.SIPURI) mcdata.UEConfiguration {
		return mcdata.UEConfiguration{Domain: s.profile.Realm}
	}))
	mux.Handle("GET "+XCAPRoot+"/org.3gpp.mcdata.user-profile/users/{user}/mcdata-user-profile-1.xml", document(s, "user-profile", s.userProfile))
}

func (s *Server) userProfile(user schemas.SIPURI) mcdata.UserProfile {
	profile := mcdata.UserProfile{XUI: user, Index: mcdata.ProfileIndex}
	profile.Ruleset.Rule.ID, profile.Ruleset.Rule.Actions.MayTransmit = "default", s.users[user].MayTransmit
	for _, alias := range s.permitted(user) {
		profile.Aliases = append(profile.Aliases, mcdata.ProfileEntry{URI: alias})
	}
	return profile
}

func document[T any](s *Server, kind string, build func(schemas.SIPURI) T) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		token, present := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		user, err := s.tokens.Verify(token, idms.ConfigurationScope)
		switch owner := schemas.SIPURI(r.PathValue("user")); {
		case !present:
			http.Error(w, "an access token is required", http.StatusForbidden)
			return
		case err != nil:
			w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		case owner != "" && owner != user:
			http.Error(w, "the document is another user's", http.StatusForbidden)
			return
		}
		data, err := xml.Marshal(build(user))
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/vnd.3gpp.mcdata-"+kind+"+xml")
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(data)))
		_, _ = w.Write(append([]byte(xml.Header), data...))
	}
}
