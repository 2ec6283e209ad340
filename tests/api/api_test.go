package api

import (
	"crypto/tls"
	"fmt"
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
	"github.com/frmcs/frmcs/tests/rig"
)

func openedData(w rig.Wire) schemas.Structure {
	return schemas.Structure(strings.ToUpper(string(w.API[:2])) + "SessionOpenedData")
}

func TestEachStatusOfBothAPIs(t *testing.T) {
	r := rig.UpAtHome(t)
	for _, names := range [][3]string{{"etcs", "rbc-a", "ato"}, {"rbc-a", "etcs", "ato-ts"}} {
		t.Run(names[0], func(t *testing.T) {
			w, neighbour, far := r.Wire(t, names[0]), r.Wire(t, names[2]), r.Served(t, names[1])
			app := r.Served(t, names[0])
			checkRegistration(t, w, app)
			checkSessions(t, w, app, far)

			id := string(app.DynamicID())
			checkUnknownDynamicID(t, neighbour, id)
			w.Send(t, "DELETE registrations/"+id, "", http.StatusNoContent, "")
			checkUnknownDynamicID(t, w, id)
			require.NoError(t, far.Deregister(rig.Within(t)))
		})
	}
}

// checkRegistration leaves the application bound under a new dynamicId.
func checkRegistration(t *testing.T, w rig.Wire, app *lab.App) {
	versions, _ := w.Send(t, "GET /"+string(w.API)+"/versions", "", http.StatusOK, "ApiVersionsData")
	require.JSONEq(t, `{"supportedVersionsList":["v0.1"]}`, string(versions))
	w.Refused(t, "GET /"+string(w.API)+"/v9.9/keepalive/"+rig.UnknownID, "", http.StatusNotFound, fffis.NotFound)
	w.Refused(t, "GET registrations", "", http.StatusMethodNotAllowed, fffis.IllFormedRequest)
	for field, change := range map[string]func(*fffis.RegisterData){
		"staticId":     func(d *fffis.RegisterData) { d.StaticID = "ato" },
		"appCategory":  func(d *fffis.RegisterData) { d.AppCategory = "tcms" },
		"couplingMode": func(d *fffis.RegisterData) { d.CouplingMode = fffis.Tight },
	} {
		tuple := app.Place.RegisterData
		change(&tuple)
		require.Contains(t, w.Refused(t, "POST registrations", rig.ToJSON(t, tuple), http.StatusForbidden, fffis.Unauthorized), field)
	}

	body, header := w.Send(t, "POST registrations", rig.ToJSON(t, app.Place.RegisterData), http.StatusCreated, "RegisteredData")
	id := string(rig.FromJSON[fffis.RegisteredData](t, body).DynamicID)
	require.Equal(t, fmt.Sprintf("%s/%s/v0.1/registrations/%s", w.Root, w.API, id), header.Get("Location"))
	for _, line := range []string{"GET keepalive/", "GET sessions/", "POST sessions/", "DELETE registrations/"} {
		require.Contains(t, w.Refused(t, line+id, "", http.StatusUnauthorized, fffis.Unregistered), "not locally bound")
	}
	app.App = app.Gateway.Resume(fffis.DynamicID(id))
	require.NoError(t, app.Listen(rig.Within(t)))
	rig.Expect(t, app, lab.InService)
	for _, form := range []string{id, id + "/", strings.ToLower(id)} {
		w.Send(t, "GET keepalive/"+form, "", http.StatusNoContent, "")
	}
}

func checkSessions(t *testing.T, w rig.Wire, app, far *lab.App) {
	sessions := "sessions/" + string(app.DynamicID())
	listed := func() []fffis.StatusPerSessionID {
		body, _ := w.Send(t, "GET "+sessions, "", http.StatusOK, "SessionsListData")
		return rig.FromJSON[[]fffis.StatusPerSessionID](t, body)
	}
	body, header := w.Send(t, "POST "+sessions, rig.ToJSON(t, app.Request(far.Place.RemoteID, app.Place.IPv4)), http.StatusCreated, openedData(w))
	outgoing := sessions + "/" + string(rig.FromJSON[fffis.SessionOpenedData](t, body).SessionID)
	require.True(t, strings.HasSuffix(header.Get("Location"), outgoing))
	offer := rig.Offered(t, far)
	require.Empty(t, listed())
	w.Refused(t, "GET "+outgoing, "", http.StatusNotFound, fffis.UnknownSession)
	require.NoError(t, far.Accept(rig.Within(t), offer, far.Place.IPv4))
	success := rig.Next(t, app).FinalAnswer.Success
	body, _ = w.Send(t, "GET "+outgoing, "", http.StatusOK, "SessionStatusData")
	require.Equal(t, fffis.SessionStatusData{
		SessionOriginator: fffis.LocalApplication, CommunicationCategory: "atp-regular", RemoteID: far.Place.RemoteID,
		NextHopIPAddress: success.NextHopIPAddress, DestApplicationIPAddress: success.DestApplicationIPAddress,
	}, rig.FromJSON[fffis.SessionStatusData](t, body))

	const rejection = `{"incomingSessionAppResponse":"rejected"}`
	rig.Request(t, far, app.Place.RemoteID)
	w.Send(t, "PUT "+sessions+"/"+string(rig.Offered(t, app)), rejection, http.StatusNoContent, "")
	require.NotNil(t, rig.Next(t, far).FinalAnswer.Declined)
	rig.Request(t, far, app.Place.RemoteID)
	incoming := sessions + "/" + string(rig.Offered(t, app))
	require.Contains(t, w.Refused(t, "PUT "+incoming, `{"incomingSessionAppResponse":"accepted"}`, http.StatusBadRequest, fffis.IllFormedRequest), "localAppIPAddress")
	w.Send(t, "PUT "+incoming, fmt.Sprintf(`{"incomingSessionAppResponse":"accepted","localAppIPAddress":%q}`, app.Place.IPv6), http.StatusCreated, "")
	require.NotNil(t, rig.Next(t, far).FinalAnswer.Success)
	body, _ = w.Send(t, "GET "+incoming, "", http.StatusOK, "SessionStatusData")
	require.Equal(t, app.Place.IPv6, rig.FromJSON[fffis.SessionStatusData](t, body).LocalAppIPAddress.Addr)
	require.Len(t, listed(), 2)

	for _, session := range []string{outgoing, incoming} {
		w.Refused(t, "PUT "+session, rejection, http.StatusNotFound, fffis.UnknownSession)
		w.Send(t, "DELETE "+session, "", http.StatusNoContent, "")
		require.NotNil(t, rig.Next(t, far).SessionClosure)
		for _, method := range []string{"GET ", "PUT ", "DELETE "} {
			w.Refused(t, method+session, rejection, http.StatusNotFound, fffis.UnknownSession)
		}
	}
	require.Empty(t, listed())
}

func checkUnknownDynamicID(t *testing.T, w rig.Wire, id string) {
	t.Helper()
	notFound := []string{"DELETE registrations/%s", "GET sessions/%s"}
	unregistered := []string{
		"GET notifications/%s/events", "GET keepalive/%s", "POST sessions/%s",
		"GET sessions/%s/" + rig.UnknownID, "PUT sessions/%s/" + rig.UnknownID, "DELETE sessions/%s/" + rig.UnknownID,
	}
	if w.API == fffis.OBapp {
		notFound = append(notFound, "GET notifications/%s/channels", "DELETE notifications/%s/channels")
		unregistered = append(unregistered, "POST notifications/%s/channels/location", "DELETE notifications/%s/channels/location", "DELETE notifications/%s/channels/"+rig.UnknownID)
	}
	for _, line := range notFound {
		w.Refused(t, fmt.Sprintf(line, id), "", http.StatusNotFound, fffis.NotFound)
	}
	for _, line := range unregistered {
		w.Refused(t, fmt.Sprintf(line, id), "", http.StatusUnauthorized, fffis.Unregistered)
	}
}

func TestBadInputIsNamedLoggedAndDisturbsNoSession(t *testing.T) {
	r := rig.UpAtHome(t)
	etcs, rbc, w := r.Served(t, "etcs"), r.Served(t, "rbc-a"), r.Wire(t, "etcs")
	session := rig.Call(t, etcs, rbc)
	flow := rig.StartFlow(t, session)

	open, good := "POST sessions/"+string(etcs.DynamicID()), rig.ToJSON(t, etcs.Request("rbc", etcs.Place.IPv4))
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
		require.Contains(t, w.Refused(t, open, body, http.StatusBadRequest, fffis.IllFormedRequest), named)
	}
	require.Contains(t, w.Refused(t, "POST registrations", `{"appCategory":"bus","staticId":"etcs"}`, http.StatusBadRequest, fffis.IllFormedRequest), "appCategory")
	w.Refused(t, "GET sessions/x%0A%22"+strings.Repeat("y", 1000), "", http.StatusNotFound, fffis.NotFound)
	require.NoError(t, flow.Stop().Err())
	rig.HangUp(t, session)

	statuses := map[int]int{}
	for line := range strings.Lines(rig.ReadFile(t, filepath.Join(r.Gateways[rig.Train].State, "audit.log"))) {
		entry := rig.FromJSON[audit.Entry](t, []byte(line))
		require.Equal(t, []string{"127.0.0.1", "etcs", "etcs"}, []string{entry.SourceIP, string(entry.AppCategory), string(entry.StaticID)})
		require.NotZero(t, entry.Time)
		if statuses[entry.Status]++; entry.Status < http.StatusBadRequest {
			require.Equal(t, session.CallerID, entry.SessionID)
		}
	}
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusNoContent: 1, http.StatusBadRequest: len(bad) + 1, http.StatusNotFound: 1}, statuses)
}

func TestOnlyTLS13WithAKnownCertificateGetsAnAnswer(t *testing.T) {
	r := rig.UpAtHome(t)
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
			config := r.TLSOf(t, name)
			change(config)
			_, err := client.Dial(rig.Within(t), r.Gateways[r.Apps[name].Gateway].API, config)
			require.Error(t, err, fault)
			require.NotErrorAs(t, err, new(*fffis.Refusal), fault)
		}
		w := r.Wire(t, name)
		w.Transport = &http.Transport{TLSClientConfig: r.TLSOf(t, name)}
		w.Refused(t, "GET /"+string(w.API)+"/versions", "", http.StatusHTTPVersionNotSupported, fffis.IllFormedRequest)
	}
}
