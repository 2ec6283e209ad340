package mcclient

import (
	"context"
	"net/http"
	"time"

	"github.com/frmcs/frmcs/internal/idclient"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// tokenRetry spaces the attempts to renew a token. Service goes on meanwhile, for as long as the domain allows.
const tokenRetry = time.Minute

// tokens are a user's at home and in the serving domain, which are the same at home.
type tokens struct{ primary, serving idclient.Token }

func webClient(domain schemas.DomainAccess, path ippath.Path) (*http.Client, error) {
	trust, err := pki.Trusting(domain.CA)
	if err != nil {
		return nil, err
	}
	return &http.Client{Transport: &http.Transport{DialContext: path.Dial, TLSClientConfig: trust, ForceAttemptHTTP2: true}}, nil
}

// logIn uses the password only if the former tokens, which may be empty, cannot be refreshed.
func (r *Registration) logIn(ctx context.Context, former tokens) (t tokens, err error) {
	home := idclient.Server{Issuer: r.Home.IdentityServer, ClientID: r.Home.ClientID}
	if home.HTTP, err = webClient(r.Home, r.HomePath); err != nil {
		return t, err
	}
	defer home.HTTP.CloseIdleConnections()
	if t.primary, err = home.Refresh(ctx, former.primary); err != nil {
		t.primary, err = home.Login(ctx, r.User.Credentials, r.User.Scope)
	}
	if t.serving = t.primary; err != nil || !r.abroad() {
		return t, err
	}
	partner := idclient.Server{Issuer: r.Domain.IdentityServer, ClientID: r.Domain.ClientID}
	if partner.HTTP, err = webClient(r.Domain, r.Path); err != nil {
		return t, err
	}
	defer partner.HTTP.CloseIdleConnections()
	t.serving, err = idclient.Migrate(ctx, home, partner, t.primary, r.User.Scope)
	return t, err
}

// keepAuthorised shows the domain a new token at half the life of the last, until the user's connection ends.
func (c *Client) keepAuthorised(u *user, t tokens) {
	for wait := t.serving.Lifetime / 2; wait > 0; {
		select {
		case <-u.conn.Done():
			return
		case <-time.After(wait):
		}
		renewed, err := c.renew(u, t)
		if wait = min(tokenRetry, t.serving.Lifetime/8); err == nil {
			t, wait = renewed, renewed.serving.Lifetime/2
		}
	}
}

func (c *Client) renew(u *user, former tokens) (tokens, error) {
	ctx, cancel := context.WithTimeout(c.ctx, requestTimeout)
	defer cancel()
	t, err := u.logIn(ctx, former)
	if err != nil {
		return t, err
	}
	defer c.takeTurn(u.Key)()
	if c.user(u.Key) != u {
		return t, sipnet.ErrClosed
	}
	return t, u.authorise(ctx, t.serving.Access)
}
