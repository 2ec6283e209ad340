// Package idms is the Service Domain's identity server: OpenID Connect as 3GPP TS 33.180 annex B profiles it.
package idms

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/frmcs/frmcs/schemas"
)

// The scopes that the domain's services ask for.
const (
	DataScope          = "3gpp:mc:data_service"
	VoiceScope         = "3gpp:mc:ptt_service"
	ConfigurationScope = "3gpp:mc:data_config_management_service"
)

const (
	maxFormSize = 16 << 10
	// clockSkew is the most that TS 33.180 B.2.1 allows.
	clockSkew = 30 * time.Second
)

// use keeps one kind of token from passing as another.
type use string

const (
	accessUse   use = "access"
	identityUse use = "id"
	refreshUse  use = "refresh"
	securityUse use = "security"
)

type claims struct {
	jwt.Claims
	Use      use            `json:"token_use"`
	MCDataID schemas.SIPURI `json:"mcdata_id"`
	MCPTTID  schemas.SIPURI `json:"mcptt_id,omitempty"`
	ClientID string         `json:"client_id,omitempty"`
	Scope    string         `json:"scope,omitempty"`
	Nonce    string         `json:"nonce,omitempty"`
}

// Server issues and checks tokens. Its key lives as long as the process; after a restart clients log in again.
type Server struct {
	profile  *schemas.Domain
	public   jose.JSONWebKey
	signer   jose.Signer
	partners map[string]*partner

	mu    sync.Mutex
	codes map[string]grant
}

// New makes an identity server with a fresh signing key.
func New(profile *schemas.Domain) (*Server, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	key := jose.JSONWebKey{Key: private, KeyID: rand.Text(), Algorithm: string(jose.ES256), Use: "sig"}
	s := &Server{profile: profile, public: key.Public(), codes: map[string]grant{}, partners: map[string]*partner{}}
	if s.signer, err = jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{}).WithType("JWT")); err != nil {
		return nil, err
	}
	for _, p := range profile.Partners {
		if s.partners[p.IdentityServer], err = newPartner(p); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Mount serves the endpoints below the path of the issuer's URL.
func (s *Server) Mount(mux *http.ServeMux) error {
	issuer, err := url.Parse(s.profile.IdentityServer)
	if err != nil {
		return fmt.Errorf("identityServer: %w", err)
	}
	root := strings.TrimSuffix(issuer.EscapedPath(), "/")
	mux.HandleFunc("GET "+root+"/.well-known/openid-configuration", s.discovery)
	mux.HandleFunc("GET "+root+"/keys", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{s.public}})
	})
	mux.Handle(root+"/authorize", http.MaxBytesHandler(http.HandlerFunc(s.authorize), maxFormSize))
	mux.Handle("POST "+root+"/token", http.MaxBytesHandler(http.HandlerFunc(s.token), maxFormSize))
	return nil
}

func (s *Server) endpoint(name string) string {
	return strings.TrimSuffix(s.profile.IdentityServer, "/") + "/" + name
}

func (s *Server) discovery(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, struct {
		Issuer        string   `json:"issuer"`
		Authorization string   `json:"authorization_endpoint"`
		Token         string   `json:"token_endpoint"`
		Keys          string   `json:"jwks_uri"`
		ResponseTypes []string `json:"response_types_supported"`
		SubjectTypes  []string `json:"subject_types_supported"`
		Algorithms    []string `json:"id_token_signing_alg_values_supported"`
		Challenges    []string `json:"code_challenge_methods_supported"`
	}{
		s.profile.IdentityServer, s.endpoint("authorize"), s.endpoint("token"), s.endpoint("keys"),
		[]string{"code"}, []string{"public"}, []string{string(jose.ES256)}, []string{"S256"},
	})
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func (s *Server) sign(c claims, kind use, lifetime time.Duration, audience ...string) (string, error) {
	now := time.Now()
	c.Use = kind
	if slices.Contains(strings.Fields(c.Scope), VoiceScope) {
		// A user has one identity for both services (FIS 3.1.2.1.6).
		c.MCPTTID = c.MCDataID
	}
	c.Claims = jwt.Claims{
		Issuer: s.profile.IdentityServer, Subject: string(c.MCDataID), Audience: audience, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(lifetime)),
	}
	return jwt.Signed(s.signer).Claims(c).Serialize()
}

var errBadToken = errors.New("the token is not one of this server's, or has expired")

func (s *Server) read(token string, kind use) (claims, error) {
	var c claims
	parsed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil || parsed.Claims(s.public, &c) != nil || c.Use != kind || c.ValidateWithLeeway(jwt.Expected{}, clockSkew) != nil {
		return claims{}, errBadToken
	}
	return c, nil
}

// Verify checks an access token and its scope, and returns the user that it was issued to.
func (s *Server) Verify(token, scope string) (schemas.SIPURI, error) {
	c, err := s.read(token, accessUse)
	if err == nil && !slices.Contains(strings.Fields(c.Scope), scope) {
		return "", fmt.Errorf("the token lacks the scope %s", scope)
	}
	return c.MCDataID, err
}
