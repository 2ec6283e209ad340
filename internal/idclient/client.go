// Package idclient is the identity management client of 3GPP TS 24.482: OpenID Connect login with PKCE,
// and the token exchange for a partner domain. Tokens stay in memory and never appear in an error.
package idclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/schemas"
)

// Server is an identity server and the way to reach it.
type Server struct {
	Issuer   string
	ClientID string
	HTTP     *http.Client
}

// Token is an access token and the MCData ID that it stands for.
type Token struct {
	Access   string
	MCDataID schemas.SIPURI
	// Lifetime is zero if the server names none.
	Lifetime time.Duration
	refresh  string
}

type identityClaims struct {
	MCDataID string `json:"mcdata_id"`
}

func (s Server) discover(ctx context.Context) (context.Context, *oidc.Provider, error) {
	ctx = oidc.ClientContext(ctx, s.HTTP)
	provider, err := oidc.NewProvider(ctx, s.Issuer)
	if err != nil {
		return nil, nil, fmt.Errorf("reach the identity server: %w", err)
	}
	return ctx, provider, nil
}

// Migrate gets a partner's access token for a user who is logged in at home (TS 103 765-2 6.4.1 steps 1 and 2).
func Migrate(ctx context.Context, home, partner Server, homeToken Token, scope string) (Token, error) {
	security, err := home.grant(ctx, url.Values{
		"grant_type": {idms.ExchangeGrant}, "resource": {partner.Issuer}, "subject_token": {homeToken.Access}, "subject_token_type": {idms.JWTType},
	})
	if err != nil {
		return Token{}, fmt.Errorf("token exchange at home: %w", err)
	}
	access, err := partner.grant(ctx, url.Values{"grant_type": {idms.BearerGrant}, "assertion": {security.AccessToken}, "scope": {scope}})
	if err != nil {
		return Token{}, fmt.Errorf("token from the partner: %w", err)
	}
	// B.7.4 returns no ID token. This one came straight from its issuer, over TLS.
	var claims identityClaims
	parsed, err := jwt.ParseSigned(access.AccessToken, []jose.SignatureAlgorithm{jose.ES256, jose.RS256, jose.PS256})
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return Token{}, errors.New("the partner's access token is not a JWT")
	}
	return claims.token(access)
}

func (c identityClaims) token(granted *oauth2.Token) (Token, error) {
	id, err := mcdata.ParseURI(c.MCDataID)
	if err != nil {
		return Token{}, fmt.Errorf("the token's mcdata_id: %w", err)
	}
	token := Token{Access: granted.AccessToken, MCDataID: id, refresh: granted.RefreshToken}
	if !granted.Expiry.IsZero() {
		token.Lifetime = max(time.Second, time.Until(granted.Expiry))
	}
	return token, nil
}

// Refresh gets the token that follows one from Login (TS 33.180 B.5).
func (s Server) Refresh(ctx context.Context, former Token) (Token, error) {
	if former.refresh == "" {
		return Token{}, errors.New("there is no refresh token")
	}
	granted, err := s.grant(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {former.refresh}})
	if err != nil {
		return Token{}, fmt.Errorf("refresh the token: %w", err)
	}
	granted.RefreshToken = cmp.Or(granted.RefreshToken, former.refresh)
	return identityClaims{string(former.MCDataID)}.token(granted)
}

func (s Server) grant(ctx context.Context, params url.Values) (*oauth2.Token, error) {
	ctx, provider, err := s.discover(ctx)
	if err != nil {
		return nil, err
	}
	request := clientcredentials.Config{
		ClientID: s.ClientID, TokenURL: provider.Endpoint().TokenURL, EndpointParams: params, AuthStyle: oauth2.AuthStyleInParams,
	}
	token, err := request.Token(ctx)
	return token, withoutBody(err)
}

// withoutBody keeps a refusal's raw body, which may echo the request, out of the error.
func withoutBody(err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return fmt.Errorf("refused with %s: %.64s %.200s", refusal.Response.Status, refusal.ErrorCode, refusal.ErrorDescription)
	}
	return err
}
