package idms

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/schemas"
)

const (
	codeLifetime = time.Minute
	maxCodes     = 10000
)

// grant is what an authorization code stands for.
type grant struct {
	claims
	redirect, challenge string
}

var loginPage = template.Must(template.New("").Parse(`<!doctype html>
<title>MC user login</title>
<form method="post" action="{{.Action}}">
<label>MC ID <input name="username"></label>
<label>Password <input name="password" type="password"></label>
<button>Log in</button>
</form>
`))

// authorize is the authentication request of TS 33.180 B.4.2.2. The form posts back to the same query.
func (s *Server) authorize(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	redirect, fault := s.checkRequest(query)
	if fault != "" {
		http.Error(w, fault, http.StatusBadRequest)
		return
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = loginPage.Execute(w, struct{ Action string }{s.endpoint("authorize") + "?" + query.Encode()})
		return
	}
	user, ok := s.authenticate(r.PostFormValue("username"), r.PostFormValue("password"))
	if !ok {
		http.Error(w, "the MC ID or the password is wrong", http.StatusUnauthorized)
		return
	}
	code, ok := s.issueCode(grant{
		claims:   claims{MCDataID: user, ClientID: query.Get("client_id"), Scope: query.Get("scope"), Nonce: query.Get("nonce")},
		redirect: query.Get("redirect_uri"), challenge: query.Get("code_challenge"),
	})
	if !ok {
		http.Error(w, "too many logins are in progress", http.StatusServiceUnavailable)
		return
	}
	redirect.RawQuery = url.Values{"code": {code}, "state": {query.Get("state")}}.Encode()
	http.Redirect(w, r, redirect.String(), http.StatusFound)
}

func (s *Server) checkRequest(query url.Values) (redirect *url.URL, fault string) {
	redirect, err := url.Parse(query.Get("redirect_uri"))
	switch {
	case !slices.Contains(s.profile.ClientIDs, query.Get("client_id")):
		fault = "client_id is not known"
	case err != nil || !slices.Contains([]string{"127.0.0.1", "::1", "localhost"}, redirect.Hostname()):
		// MC clients are native applications (RFC 8252 7.3).
		fault = "redirect_uri must be a loopback URL"
	case query.Get("response_type") != "code":
		fault = "response_type must be code"
	case query.Get("code_challenge_method") != "S256" || query.Get("code_challenge") == "":
		fault = "code_challenge with the method S256 is required"
	case !slices.Contains(strings.Fields(query.Get("scope")), "openid"):
		fault = "scope must include openid"
	}
	return redirect, fault
}

func (s *Server) authenticate(username, password string) (schemas.SIPURI, bool) {
	for _, user := range s.profile.Users {
		if user.Login != nil && user.Login.Username == username {
			stored, err := secret.Read(user.Login.Password)
			want, got := sha256.Sum256([]byte(stored)), sha256.Sum256([]byte(password))
			return user.MCDataID, err == nil && subtle.ConstantTimeCompare(want[:], got[:]) == 1
		}
	}
	return "", false
}

func (s *Server) issueCode(g grant) (string, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.codes) >= maxCodes {
		return "", false
	}
	code := rand.Text()
	s.codes[code] = g
	time.AfterFunc(codeLifetime, func() { s.takeCode(code) })
	return code, true
}

func (s *Server) takeCode(code string) (grant, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g, ok := s.codes[code]
	delete(s.codes, code)
	return g, ok
}
