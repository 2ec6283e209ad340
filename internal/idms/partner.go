package idms

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
)

// partner is another domain's identity server.
type partner struct {
	realm  schemas.Realm
	client *http.Client
}

func newPartner(p schemas.Partner) (*partner, error) {
	trust, err := pki.Trusting(p.CA)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{TLSClientConfig: trust, IdleConnTimeout: 30 * time.Second}
	return &partner{realm: p.Realm, client: &http.Client{Transport: transport, Timeout: 5 * time.Second}}, nil
}

// verifyAssertion returns the home identity in a security token that a partner issued for this domain.
func (s *Server) verifyAssertion(ctx context.Context, assertion string) (schemas.SIPURI, error) {
	var c claims
	parsed, err := jwt.ParseSigned(assertion, []jose.SignatureAlgorithm{jose.ES256, jose.RS256, jose.PS256})
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&c) != nil || s.partners[c.Issuer] == nil {
		return "", errors.New("the assertion is not a partner's token")
	}
	issuer := s.partners[c.Issuer]
	// Migrations are rare, so the partner's keys are fetched each time and never stale.
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, issuer.client), c.Issuer)
	if err != nil {
		return "", fmt.Errorf("the identity server of %s cannot be reached", issuer.realm)
	}
	token, err := provider.Verifier(&oidc.Config{ClientID: s.profile.IdentityServer}).Verify(ctx, assertion)
	if err != nil {
		return "", errors.New("the assertion is forged, expired or meant for another domain")
	}
	if c.MCDataID == "" {
		c.MCDataID = schemas.SIPURI(token.Subject)
	}
	if c.MCDataID.Realm() != issuer.realm {
		return "", errors.New("the assertion names a user of another domain")
	}
	return c.MCDataID, nil
}
