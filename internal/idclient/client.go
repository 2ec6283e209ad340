// Package idclient is the identity management client of 3GPP TS 24.482: OpenID Connect login with PKCE,
// and the token exchange for a partner domain. Tokens stay in memory and never appear in an error.
package idclient

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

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
	access, err := partner.grant(ctx, url.Values{"grant_type": {idms.BearerGrant}, "assertion": {security}, "scope": {scope}})
	if err != nil {
		return Token{}, fmt.Errorf("token from the partner: %w", err)
	}
	// B.7.4 returns no ID token. This one came straight from its issuer, over TLS.
	var claims identityClaims
	parsed, err := jwt.ParseSigned(access, []jose.SignatureAlgorithm{jose.ES256, jose.RS256, jose.PS256})
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return Token{}, errors.New("the partner's access token is not a JWT")
	}
	return claims.token(access)
}

func (c identityClaims) token(access string) (Token, error) {
	id, err := mcdata.ParseURI(c.MCDataID)
	if err != nil {
		return Token{}, fmt.Errorf("the token's mcdata_id: %w", err)
	}
	return Token{Access: access, MCDataID: id}, nil
}

func (s Server) grant(ctx context.Context, params url.Values) (string, error) {
	ctx, provider, err := s.discover(ctx)
	if err != nil {
		return "", err
	}
	request := clientcredentials.Config{
		ClientID: s.ClientID, TokenURL: provider.Endpoint().TokenURL, EndpointParams: params, AuthStyle: oauth2.AuthStyleInParams,
	}
	token, err := request.Token(ctx)
	if err != nil {
		return "", withoutBody(err)
	}
	return token.AccessToken, nil
}

// withoutBody keeps a refusal's raw body, which may echo the request, out of the error.
func withoutBody(err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return fmt.Errorf("refused with %s: %.64s %.200s", refusal.Response.Status, refusal.ErrorCode, refusal.ErrorDescription)
	}
	return err
}
