package idclient

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
	"golang.org/x/oauth2"

	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// redirectURL is never fetched: the client reads the code from the redirect itself.
	redirectURL  = "http://127.0.0.1/frmcs"
	maxPageSize  = 1 << 20
	maxRedirects = 10
)

// Login authenticates an MC user with the authorization code flow (TS 33.180 B.4.2).
func (s Server) Login(ctx context.Context, user schemas.Credentials, scope string) (Token, error) {
	ctx, provider, err := s.discover(ctx)
	if err != nil {
		return Token{}, err
	}
	config := oauth2.Config{ClientID: s.ClientID, Endpoint: provider.Endpoint(), RedirectURL: redirectURL, Scopes: strings.Fields(scope)}
	config.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	state, verifier := rand.Text(), oauth2.GenerateVerifier()
	result, err := s.fillInForm(ctx, user,
		config.AuthCodeURL(state, oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password")))
	if err != nil {
		return Token{}, fmt.Errorf("log in as %q: %w", user.Username, err)
	}
	if result.Get("state") != state || !result.Has("code") {
		return Token{}, fmt.Errorf("log in as %q: the identity server gave no code: %.64q", user.Username, result.Get("error"))
	}
	token, err := config.Exchange(ctx, result.Get("code"), oauth2.VerifierOption(verifier))
	if err != nil {
		return Token{}, fmt.Errorf("redeem the login code: %w", withoutBody(err))
	}
	raw, _ := token.Extra("id_token").(string)
	var claims identityClaims
	identity, err := provider.Verifier(&oidc.Config{ClientID: s.ClientID}).Verify(ctx, raw)
	if err == nil {
		err = identity.Claims(&claims)
	}
	if err != nil {
		return Token{}, fmt.Errorf("check the ID token: %w", err)
	}
	return claims.token(token)
}

// fillInForm plays the browser, and returns the query of the final redirect.
func (s Server) fillInForm(ctx context.Context, user schemas.Credentials, start string) (url.Values, error) {
	browser := *s.HTTP
	browser.Jar, _ = cookiejar.New(nil)
	var result url.Values
	browser.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if strings.HasPrefix(next.URL.String(), redirectURL+"?") {
			result = next.URL.Query()
			return http.ErrUseLastResponse
		}
		if len(via) >= maxRedirects || !sameOrigin(next.URL, via[0].URL) {
			return errors.New("the login redirects in circles or to another server")
		}
		return nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, start, nil)
	if err != nil {
		return nil, err
	}
	page, err := browser.Do(request)
	if err != nil {
		return nil, err
	}
	defer page.Body.Close()
	if result != nil {
		return result, nil
	}
	if page.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the login page answered %s; check clientId and scope", page.Status)
	}
	if request, err = submission(ctx, page, user); err != nil {
		return nil, err
	}
	answer, err := browser.Do(request)
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	if result == nil {
		return nil, fmt.Errorf("the identity server did not accept the MC ID and password (%s)", answer.Status)
	}
	return result, nil
}

func sameOrigin(a, b *url.URL) bool {
	return a.Scheme == "https" && b.Scheme == "https" && a.Host == b.Host
}

// submission is the request that the page's first form would send.
func submission(ctx context.Context, page *http.Response, user schemas.Credentials) (*http.Request, error) {
	document, err := html.Parse(io.LimitReader(page.Body, maxPageSize))
	if err != nil {
		return nil, err
	}
	password, err := secret.Read(user.Password)
	if err != nil {
		return nil, err
	}
	for form := range document.Descendants() {
		if form.DataAtom != atom.Form {
			continue
		}
		action, err := page.Request.URL.Parse(attribute(form, "action"))
		if err != nil || !sameOrigin(action, page.Request.URL) {
			return nil, errors.New("the login form would send the password to another server")
		}
		fields := url.Values{}
		for input := range form.Descendants() {
			name := attribute(input, "name")
			if input.DataAtom != atom.Input || name == "" {
				continue
			}
			switch attribute(input, "type") {
			case "hidden":
				fields.Set(name, attribute(input, "value"))
			case "password":
				fields.Set(name, password)
			case "", "text", "email":
				fields.Set(name, user.Username)
			}
		}
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, action.String(), strings.NewReader(fields.Encode()))
		if err == nil {
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
		return request, err
	}
	return nil, errors.New("the login page has no form")
}

func attribute(node *html.Node, name string) string {
	for _, attr := range node.Attr {
		if attr.Key == name {
			return attr.Val
		}
	}
	return ""
}
