package tests

import (
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/schemas"
)

// controlLink talks to the home Multipath Gateway with one of the lab's certificates.
func (r *rig) controlLink(t *testing.T, holder string) wire {
	t.Helper()
	config, err := client.LoadTLS(r.Gateways[train].CA, filepath.Join(r.Dir, "pki", holder+".crt"), filepath.Join(r.Dir, "pki", holder+".key"))
	require.NoError(t, err)
	w := wire{&http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}}, schemas.FSMPM, r.MultipathGateways[mpgateway].API}
	t.Cleanup(w.CloseIdleConnections)
	return w
}

func (w wire) problem(t *testing.T, line, body string, status int) string {
	t.Helper()
	content, _ := w.send(t, line, body, status, "Problem")
	return string(content)
}

func TestTheControlLink(t *testing.T) {
	r := upAtHome(t)
	r.reconfigure(t, mpgateway, `clients: ["onboard"]`, `clients: ["onboard", "meter"]`)
	const negotiate, good = "POST " + fsmpm.DataflowsPath, `{"communicationCategory":"ato","protocols":["quic"],"modules":[{"name":"r","frmcs":true,"imsi":"001010000000009","bands":["n101"]}]}`
	other := r.controlLink(t, "meter")
	ask := func(body string) fsmpm.Dataflow {
		content, _ := other.send(t, negotiate, body, http.StatusOK, "Dataflow")
		return fromJSON[fsmpm.Dataflow](t, content)
	}

	require.Contains(t, r.controlLink(t, "etcs").problem(t, negotiate, good, http.StatusForbidden), "clients")
	require.Contains(t, other.problem(t, "POST "+n5.SessionsPath, "{}", http.StatusForbidden), "applicationFunctions")
	for change, field := range map[[2]string]string{
		{`"ato"`, `7`}: "communicationCategory", {`"quic"`, `"sctp"`}: "protocols[0]", {`"001010000000009"`, `1010000000009`}: "modules[0].imsi",
		{`"n101"`, `"900"`}: "modules[0].bands[0]", {`"frmcs":true,`, ``}: "modules[0].frmcs", {`"bands"`, `"address":"::g","bands"`}: "modules[0].address",
		{`"modules"`, `"radios"`}: "modules", {`]}]}`, ``}: "not JSON", {`"ato"`, `"` + strings.Repeat("x", 64<<10) + `"`}: "64 KiB",
	} {
		require.Contains(t, other.problem(t, negotiate, strings.Replace(good, change[0], change[1], 1), http.StatusBadRequest), field)
	}

	granted, trains := ask(good), r.status(t, train).Dataflow(home, "ato").Dataflow
	require.Equal(t, granted, ask(good))
	require.Equal(t, schemas.Switching, granted.Method)
	require.NotEqual(t, trains.Addresses, granted.Addresses)
	other.send(t, "DELETE "+fsmpm.DataflowsPath+"/"+string(trains.ID), "", http.StatusNoContent, "")
	require.Equal(t, fsmpm.Dataflow{Protocol: schemas.ProtocolNone}, ask(strings.Replace(good, "quic", "tunnel", 1)))
	for i := range schemas.MaxDataflows {
		ask(strings.Replace(good, "ato", fmt.Sprint("category-", i), 1))
	}
	require.Contains(t, other.problem(t, negotiate, good, http.StatusForbidden), "32 dataflows")
	other.send(t, "DELETE "+fsmpm.DataflowsPath, "", http.StatusNoContent, "")
	clients := r.multipathStatus(t, mpgateway).Clients
	require.Len(t, clients, 1)
	require.Len(t, clients[0].Dataflows, 6, "no client releases another's dataflow")

	domain := r.controlLink(t, "domain-a")
	require.Contains(t, domain.problem(t, "POST "+n5.SessionsPath, `{"ascReqData":{"afAppId":"1"}}`, http.StatusBadRequest), "ueIpv6")
	stranger := n5.Need{AppID: "110400", UE: netip.MustParseAddr("fd00:1:ff::ffff")}
	require.Contains(t, domain.problem(t, "POST "+n5.SessionsPath, toJSON(t, stranger.Context("")), http.StatusInternalServerError), n5.NoSuchUE)
}
