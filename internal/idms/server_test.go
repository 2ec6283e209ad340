package idms

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/frmcs/frmcs/schemas"
)

const redirect, verifier = "http://127.0.0.1/back", "the-verifier"

type browser struct {
	*Server
	mux *http.ServeMux
}

func newBrowser(t *testing.T) browser {
	t.Setenv("PASSWORD", "right")
	server, err := New(&schemas.Domain{
		IdentityServer: "https://a.example/idms", ClientIDs: []string{"frmcs"}, TokenLifetime: schemas.Duration{Duration: time.Hour},
		Users: []schemas.DomainUser{{MCDataID: "sip:etcs@a.example", Login: &schemas.Credentials{Username: "etcs", Password: "env:PASSWORD"}}},
	})
	require.NoError(t, err)
	b := browser{server, http.NewServeMux()}
	require.NoError(t, server.Mount(b.mux))
	return b
}

func (b browser) post(path string, form url.Values) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(http.MethodPost, "/idms/"+path, strings.NewReader(form.Encode())), httptest.NewRecorder()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	b.mux.ServeHTTP(response, request)
	return response
}

// logIn returns the code, or nothing.
func (b browser) logIn(t *testing.T, password string) string {
	query := url.Values{
		"client_id": {"frmcs"}, "redirect_uri": {redirect}, "response_type": {"code"}, "scope": {"openid " + DataScope},
		"code_challenge_method": {"S256"}, "code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)},
	}
	back, err := url.Parse(b.post("authorize?"+query.Encode(), url.Values{"username": {"etcs"}, "password": {password}}).Header().Get("Location"))
	require.NoError(t, err)
	return back.Query().Get("code")
}

func (b browser) redeem(t *testing.T, code, verifier string) (tokens tokenResponse) {
	form := url.Values{"grant_type": {"authorization_code"}, "client_id": {"frmcs"}, "redirect_uri": {redirect}, "code": {code}, "code_verifier": {verifier}}
	require.NoError(t, json.Unmarshal(b.post("token", form).Body.Bytes(), &tokens))
	return tokens
}

func TestACodeNeedsThePasswordAndTheVerifierAndWorksOnce(t *testing.T) {
	b := newBrowser(t)
	require.Empty(t, b.logIn(t, "wrong"))
	require.Empty(t, b.redeem(t, b.logIn(t, "right"), "another"))
	code := b.logIn(t, "right")
	require.NotEmpty(t, b.redeem(t, code, verifier))
	require.Empty(t, b.redeem(t, code, verifier))
}

func TestOnlyAFreshAccessTokenOfThisServerPassesAndOnlyInItsScope(t *testing.T) {
	b, other := newBrowser(t), newBrowser(t)
	synctest.Test(t, func(t *testing.T) {
		tokens := b.redeem(t, b.logIn(t, "right"), verifier)
		user, err := b.Verify(tokens.AccessToken, DataScope)
		require.NoError(t, err)
		require.EqualValues(t, "sip:etcs@a.example", user)
		_, err = b.Verify(tokens.AccessToken, ConfigurationScope)
		require.ErrorContains(t, err, "lacks the scope")
		for _, token := range []string{"", tokens.IDToken, tokens.RefreshToken, other.redeem(t, other.logIn(t, "right"), verifier).AccessToken} {
			_, err = b.Verify(token, DataScope)
			require.ErrorIs(t, err, errBadToken)
		}
		time.Sleep(time.Hour + clockSkew + time.Second)
		_, err = b.Verify(tokens.AccessToken, DataScope)
		require.ErrorIs(t, err, errBadToken)
	})
}
