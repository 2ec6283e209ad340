package tests

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/audit"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const unknownID = "00000000-0000-4000-8000-000000000000"

// wire is an application's HTTP without the client package, so that responses are seen as they are.
type wire struct {
	*http.Client
	api  fffis.API
	root string
}

func (r *rig) tlsOf(t *testing.T, name string) *tls.Config {
	t.Helper()
	config, err := client.LoadTLS(r.Gateways[train].CA, r.Apps[name].Cert, r.Apps[name].Key)
	require.NoError(t, err)
	return config
}

func (r *rig) wire(t *testing.T, name string) wire {
	t.Helper()
	w := wire{&http.Client{Transport: &http.Transport{TLSClientConfig: r.tlsOf(t, name), ForceAttemptHTTP2: true}}, fffis.TSapp, r.Gateways[r.Apps[name].Gateway].API}
	if r.Apps[name].Gateway == train {
		w.api = fffis.OBapp
	}
	w.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(w.CloseIdleConnections)
	return w
}

// send takes a request such as "GET sessions/ID", whose path is below the API's version unless it starts with a slash.
// The response's body is held to the structure, or must be empty if there is none.
func (w wire) send(t *testing.T, line, body string, status int, structure schemas.Structure) ([]byte, http.Header) {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	if !strings.HasPrefix(path, "/") {
		path = fmt.Sprintf("/%s/v0.1/%s", w.api, path)
	}
	request, err := http.NewRequestWithContext(within(t), method, w.root+path, strings.NewReader(body))
	require.NoError(t, err)
	response, err := w.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, status, response.StatusCode, "%s: %s", line, content)
	if structure == "" {
		require.Empty(t, content, line)
	} else {
		require.Regexp(t, `^application/(problem\+)?json$`, response.Header.Get("Content-Type"))
		require.NoError(t, schemas.CheckMessage(w.api, structure, content), "%s: %s", line, content)
	}
	return content, response.Header
}

// refused returns the refusal's detail.
func (w wire) refused(t *testing.T, line, body string, status int, cause fffis.Cause) string {
	t.Helper()
	content, _ := w.send(t, line, body, status, "ErrorData")
	refusal := fromJSON[fffis.ErrorData](t, content)
	require.Equal(t, cause, refusal.Cause, line)
	return refusal.Detail
}

func (w wire) openedData() schemas.Structure {
	return schemas.Structure(strings.ToUpper(string(w.api[:2])) + "SessionOpenedData")
}

func fromJSON[T any](t *testing.T, data []byte) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal(data, &value), "%s", data)
	return value
}

func toJSON[T any](t *testing.T, value T) string {
	t.Helper()
	data, err := json.Marshal(value)
	require.NoError(t, err)
	return string(data)
}

func TestEachStatusOfBothAPIs(t *testing.T) {
	r := upAtHome(t)
	for _, names := range [][3]string{{"etcs", "rbc-a", "ato"}, {"rbc-a", "etcs", "ato-ts"}} {
		t.Run(names[0], func(t *testing.T) {
			w, neighbour, far := r.wire(t, names[0]), r.wire(t, names[2]), r.served(t, names[1])
			app := r.served(t, names[0])
			checkRegistration(t, w, app)
			checkSessions(t, w, app, far)

			id := string(app.DynamicID())
			checkUnknownDynamicID(t, neighbour, id)
			w.send(t, "DELETE registrations/"+id, "", http.StatusNoContent, "")
			checkUnknownDynamicID(t, w, id)
			require.NoError(t, far.Deregister(within(t)))
		})
	}
}

// checkRegistration leaves the application bound under a new dynamicId.
func checkRegistration(t *testing.T, w wire, app *lab.App) {
	versions, _ := w.send(t, "GET /"+string(w.api)+"/versions", "", http.StatusOK, "ApiVersionsData")
	require.JSONEq(t, `{"supportedVersionsList":["v0.1"]}`, string(versions))
	w.refused(t, "GET /"+string(w.api)+"/v9.9/keepalive/"+unknownID, "", http.StatusNotFound, fffis.NotFound)
	w.refused(t, "GET registrations", "", http.StatusMethodNotAllowed, fffis.IllFormedRequest)
	for field, change := range map[string]func(*fffis.RegisterData){
		"staticId":     func(d *fffis.RegisterData) { d.StaticID = "ato" },
		"appCategory":  func(d *fffis.RegisterData) { d.AppCategory = "tcms" },
		"couplingMode": func(d *fffis.RegisterData) { d.CouplingMode = fffis.Tight },
	} {
		tuple := app.Place.RegisterData
		change(&tuple)
		require.Contains(t, w.refused(t, "POST registrations", toJSON(t, tuple), http.StatusForbidden, fffis.Unauthorized), field)
	}

	body, header := w.send(t, "POST registrations", toJSON(t, app.Place.RegisterData), http.StatusCreated, "RegisteredData")
	id := string(fromJSON[fffis.RegisteredData](t, body).DynamicID)
	require.Equal(t, fmt.Sprintf("%s/%s/v0.1/registrations/%s", w.root, w.api, id), header.Get("Location"))
	for _, line := range []string{"GET keepalive/", "GET sessions/", "POST sessions/", "DELETE registrations/"} {
		require.Contains(t, w.refused(t, line+id, "", http.StatusUnauthorized, fffis.Unregistered), "not locally bound")
	}
	app.App = app.Gateway.Resume(fffis.DynamicID(id))
	require.NoError(t, app.Listen(within(t)))
	expect(t, app, lab.InService)
	for _, form := range []string{id, id + "/", strings.ToLower(id)} {
		w.send(t, "GET keepalive/"+form, "", http.StatusNoContent, "")
	}
}

func checkSessions(t *testing.T, w wire, app, far *lab.App) {
	sessions := "sessions/" + string(app.DynamicID())
	listed := func() []fffis.StatusPerSessionID {
		body, _ := w.send(t, "GET "+sessions, "", http.StatusOK, "SessionsListData")
		return fromJSON[[]fffis.StatusPerSessionID](t, body)
	}
	body, header := w.send(t, "POST "+sessions, toJSON(t, app.Request(far.Place.RemoteID, app.Place.IPv4)), http.StatusCreated, w.openedData())
	outgoing := sessions + "/" + string(fromJSON[fffis.SessionOpenedData](t, body).SessionID)
	require.True(t, strings.HasSuffix(header.Get("Location"), outgoing))
	offer := offered(t, far)
	require.Empty(t, listed())
	w.refused(t, "GET "+outgoing, "", http.StatusNotFound, fffis.UnknownSession)
	require.NoError(t, far.Accept(within(t), offer, far.Place.IPv4))
	success := next(t, app).FinalAnswer.Success
	body, _ = w.send(t, "GET "+outgoing, "", http.StatusOK, "SessionStatusData")
	require.Equal(t, fffis.SessionStatusData{
		SessionOriginator: fffis.LocalApplication, CommunicationCategory: "atp-regular", RemoteID: far.Place.RemoteID,
		NextHopIPAddress: success.NextHopIPAddress, DestApplicationIPAddress: success.DestApplicationIPAddress,
	}, fromJSON[fffis.SessionStatusData](t, body))

	const rejection = `{"incomingSessionAppResponse":"rejected"}`
	request(t, far, app.Place.RemoteID)
	w.send(t, "PUT "+sessions+"/"+string(offered(t, app)), rejection, http.StatusNoContent, "")
	require.NotNil(t, next(t, far).FinalAnswer.Declined)
	request(t, far, app.Place.RemoteID)
	incoming := sessions + "/" + string(offered(t, app))
	require.Contains(t, w.refused(t, "PUT "+incoming, `{"incomingSessionAppResponse":"accepted"}`, http.StatusBadRequest, fffis.IllFormedRequest), "localAppIPAddress")
	w.send(t, "PUT "+incoming, fmt.Sprintf(`{"incomingSessionAppResponse":"accepted","localAppIPAddress":%q}`, app.Place.IPv6), http.StatusCreated, "")
	require.NotNil(t, next(t, far).FinalAnswer.Success)
	body, _ = w.send(t, "GET "+incoming, "", http.StatusOK, "SessionStatusData")
	require.Equal(t, app.Place.IPv6, fromJSON[fffis.SessionStatusData](t, body).LocalAppIPAddress.Addr)
	require.Len(t, listed(), 2)

	for _, session := range []string{outgoing, incoming} {
		w.refused(t, "PUT "+session, rejection, http.StatusNotFound, fffis.UnknownSession)
		w.send(t, "DELETE "+session, "", http.StatusNoContent, "")
		require.NotNil(t, next(t, far).SessionClosure)
		for _, method := range []string{"GET ", "PUT ", "DELETE "} {
			w.refused(t, method+session, rejection, http.StatusNotFound, fffis.UnknownSession)
		}
	}
	require.Empty(t, listed())
}

func checkUnknownDynamicID(t *testing.T, w wire, id string) {
	t.Helper()
	notFound := []string{"DELETE registrations/%s", "GET sessions/%s"}
	unregistered := []string{
		"GET notifications/%s/events", "GET keepalive/%s", "POST sessions/%s",
		"GET sessions/%s/" + unknownID, "PUT sessions/%s/" + unknownID, "DELETE sessions/%s/" + unknownID,
	}
	if w.api == fffis.OBapp {
		notFound = append(notFound, "GET notifications/%s/channels", "DELETE notifications/%s/channels")
		unregistered = append(unregistered, "POST notifications/%s/channels/location", "DELETE notifications/%s/channels/location", "DELETE notifications/%s/channels/"+unknownID)
	}
	for _, line := range notFound {
		w.refused(t, fmt.Sprintf(line, id), "", http.StatusNotFound, fffis.NotFound)
	}
	for _, line := range unregistered {
		w.refused(t, fmt.Sprintf(line, id), "", http.StatusUnauthorized, fffis.Unregistered)
	}
}

func TestBadInputIsNamedLoggedAndDisturbsNoSession(t *testing.T) {
	r := upAtHome(t)
	etcs, rbc, w := r.served(t, "etcs"), r.served(t, "rbc-a"), r.wire(t, "etcs")
	session := call(t, etcs, rbc)
	flow := startFlow(t, session)

	open, good := "POST sessions/"+string(etcs.DynamicID()), toJSON(t, etcs.Request("rbc", etcs.Place.IPv4))
	bad := map[string]string{
		`{"localAppIPAddress":`: "not JSON",
		`[]`:                    "must be a JSON object",
		`{"padding":"` + strings.Repeat("x", 64<<10) + `"}`:                  "larger than 64 KiB",
		strings.Replace(good, `"rbc"`, `7`, 1):                               "recipient.remoteId",
		strings.Replace(good, `"rbc"`, `"sip:a b@c"`, 1):                     "recipient.remoteId",
		strings.Replace(good, "atp-regular", "express", 1):                   "communicationCategory",
		strings.Replace(good, etcs.Place.IPv4.String(), "192.168.10.300", 1): "localAppIPAddress",
		strings.Replace(good, etcs.Place.IPv4.String(), "192.0.2.1", 1):      "localAppIPAddress",
	}
	for body, named := range bad {
		require.Contains(t, w.refused(t, open, body, http.StatusBadRequest, fffis.IllFormedRequest), named)
	}
	require.Contains(t, w.refused(t, "POST registrations", `{"appCategory":"bus","staticId":"etcs"}`, http.StatusBadRequest, fffis.IllFormedRequest), "appCategory")
	w.refused(t, "GET sessions/x%0A%22"+strings.Repeat("y", 1000), "", http.StatusNotFound, fffis.NotFound)
	require.NoError(t, flow.Stop().Err())
	hangUp(t, session)

	statuses := map[int]int{}
	for line := range strings.Lines(readFile(t, filepath.Join(r.Gateways[train].State, "audit.log"))) {
		entry := fromJSON[audit.Entry](t, []byte(line))
		require.Equal(t, []string{"127.0.0.1", "etcs", "etcs"}, []string{entry.SourceIP, string(entry.AppCategory), string(entry.StaticID)})
		require.NotZero(t, entry.Time)
		if statuses[entry.Status]++; entry.Status < http.StatusBadRequest {
			require.Equal(t, session.CallerID, entry.SessionID)
		}
	}
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusNoContent: 1, http.StatusBadRequest: len(bad) + 1, http.StatusNotFound: 1}, statuses)
}

func TestOnlyTLS13WithAKnownCertificateGetsAnAnswer(t *testing.T) {
	r := upAtHome(t)
	stranger, err := pki.NewAuthority(t.TempDir(), "ca")
	require.NoError(t, err)
	files, err := stranger.Issue("etcs", "etcs")
	require.NoError(t, err)
	foreign, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	require.NoError(t, err)

	for _, name := range []string{"etcs", "rbc-a"} {
		for fault, change := range map[string]func(*tls.Config){
			"no certificate": func(c *tls.Config) { c.Certificates = nil },
			"a foreign one":  func(c *tls.Config) { c.Certificates = []tls.Certificate{foreign} },
			"TLS 1.2":        func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
		} {
			config := r.tlsOf(t, name)
			change(config)
			_, err := client.Dial(within(t), r.Gateways[r.Apps[name].Gateway].API, config)
			require.Error(t, err, fault)
			require.NotErrorAs(t, err, new(*fffis.Refusal), fault)
		}
		w := r.wire(t, name)
		w.Transport = &http.Transport{TLSClientConfig: r.tlsOf(t, name)}
		w.refused(t, "GET /"+string(w.api)+"/versions", "", http.StatusHTTPVersionNotSupported, fffis.IllFormedRequest)
	}
}
