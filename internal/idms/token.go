package idms

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"golang.org/x/oauth2"
)

// The grant and token types of inter-domain authorisation (TS 33.180 B.7).
const (
	ExchangeGrant = "urn:ietf:params:oauth:grant-type:token-exchange"
	BearerGrant   = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	JWTType       = "urn:ietf:params:oauth:token-type:jwt"
)

const (
	refreshLifetime  = 30 * 24 * time.Hour
	securityLifetime = 5 * time.Minute
)

type tokenResponse struct {
	AccessToken     string `json:"access_token"`
	IDToken         string `json:"id_token,omitempty"`
	RefreshToken    string `json:"refresh_token,omitempty"`
	IssuedTokenType string `json:"issued_token_type,omitempty"`
	TokenType       string `json:"token_type"`
	ExpiresIn       int    `json:"expires_in"`
}

func (s *Server) token(w http.ResponseWriter, r *http.Request) {
	grants := map[string]func(*http.Request) (tokenResponse, error){
		"authorization_code": s.redeemCode, "refresh_token": s.refresh, ExchangeGrant: s.exchange, BearerGrant: s.admitVisitor,
	}
	refuse := func(code, description string) {
		writeJSON(w, http.StatusBadRequest, map[string]string{"error": code, "error_description": description})
	}
	serve := grants[r.PostFormValue("grant_type")]
	if serve == nil {
		refuse("unsupported_grant_type", "grant_type is missing or not supported")
		return
	}
	response, err := serve(r)
	if err != nil {
		refuse("invalid_grant", err.Error())
		return
	}
	writeJSON(w, http.StatusOK, response)
}

func (s *Server) redeemCode(r *http.Request) (tokenResponse, error) {
	g, ok := s.takeCode(r.PostFormValue("code"))
	switch {
	case !ok:
		return tokenResponse{}, errors.New("the code is unknown, used or expired")
	case g.ClientID != r.PostFormValue("client_id") || g.redirect != r.PostFormValue("redirect_uri"):
		return tokenResponse{}, errors.New("client_id or redirect_uri differs from the authentication request")
	case oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) != g.challenge:
		return tokenResponse{}, errors.New("code_verifier does not match the challenge")
	}
	return s.issue(g.claims, true)
}

func (s *Server) refresh(r *http.Request) (tokenResponse, error) {
	c, err := s.read(r.PostFormValue("refresh_token"), refreshUse)
	if err != nil {
		return tokenResponse{}, err
	}
	return s.issue(c, true)
}

// exchange gives a home user a security token for a partner (B.7.2).
func (s *Server) exchange(r *http.Request) (tokenResponse, error) {
	c, err := s.read(r.PostFormValue("subject_token"), accessUse)
	if err != nil {
		return tokenResponse{}, err
	}
	resource := r.PostFormValue("resource")
	switch user, _ := s.profile.User(c.MCDataID); {
	case s.partners[resource] == nil:
		return tokenResponse{}, errors.New("resource is not the identity server of a partner")
	case user.Login == nil || !user.MayMigrate:
		return tokenResponse{}, errors.New("the user may not migrate")
	}
	token, err := s.sign(claims{MCDataID: c.MCDataID}, securityUse, securityLifetime, c.ClientID, resource)
	return tokenResponse{AccessToken: token, IssuedTokenType: JWTType, TokenType: "N_A", ExpiresIn: int(securityLifetime.Seconds())}, err
}

// admitVisitor turns a partner's security token into an access token of this domain (B.7.4).
func (s *Server) admitVisitor(r *http.Request) (tokenResponse, error) {
	clientID := r.PostFormValue("client_id")
	if !slices.Contains(s.profile.ClientIDs, clientID) {
		return tokenResponse{}, errors.New("client_id is not known")
	}
	primary, err := s.verifyAssertion(r.Context(), r.PostFormValue("assertion"))
	if err != nil {
		return tokenResponse{}, err
	}
	for _, user := range s.profile.Users {
		if user.PrimaryID == primary {
			return s.issue(claims{MCDataID: user.MCDataID, ClientID: clientID, Scope: r.PostFormValue("scope")}, false)
		}
	}
	return tokenResponse{}, errors.New("the user is not a visitor of this domain")
}

func (s *Server) issue(c claims, refreshable bool) (tokenResponse, error) {
	lifetime := s.profile.TokenLifetime.Duration
	response := tokenResponse{TokenType: "Bearer", ExpiresIn: int(lifetime.Seconds())}
	var errs [3]error
	response.IDToken, errs[0] = s.sign(c, identityUse, lifetime, c.ClientID)
	c.Nonce = ""
	response.AccessToken, errs[1] = s.sign(c, accessUse, lifetime)
	if refreshable {
		response.RefreshToken, errs[2] = s.sign(c, refreshUse, refreshLifetime)
	}
	return response, errors.Join(errs[:]...)
}
