package multipath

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
	"github.com/frmcs/frmcs/tests/rig"
)

// controlLink talks to the home Multipath Gateway with one of the lab's certificates.
func controlLink(t *testing.T, r *rig.Rig, holder string) rig.Wire {
	t.Helper()
	config, err := client.LoadTLS(r.Gateways[rig.Train].CA, filepath.Join(r.Dir, "pki", holder+".crt"), filepath.Join(r.Dir, "pki", holder+".key"))
	require.NoError(t, err)
	w := rig.Wire{
		Client: &http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}},
		API:    schemas.FSMPM,
		Root:   r.MultipathGateways[mpgateway].API,
	}
	t.Cleanup(w.CloseIdleConnections)
	return w
}

func problem(t *testing.T, w rig.Wire, line, body string, status int) string {
	t.Helper()
	content, _ := w.Send(t, line, body, status, "Problem")
	return string(content)
}

func TestTheControlLink(t *testing.T) {
	r := rig.UpAtHome(t)
	r.Reconfigure(t, mpgateway, `clients: ["onboard"]`, `clients: ["onboard", "meter"]`)
	const negotiate, good = "POST " + fsmpm.DataflowsPath, `{"communicationCategory":"ato","protocols":["quic"],"modules":[{"name":"r","frmcs":true,"imsi":"001010000000009","bands":["n101"]}]}`
	other := controlLink(t, r, "meter")
	ask := func(body string) fsmpm.Dataflow {
		content, _ := other.Send(t, negotiate, body, http.StatusOK, "Dataflow")
		return rig.FromJSON[fsmpm.Dataflow](t, content)
	}

	require.Contains(t, problem(t, controlLink(t, r, "etcs"), negotiate, good, http.StatusForbidden), "clients")
	require.Contains(t, problem(t, other, "POST "+n5.SessionsPath, "{}", http.StatusForbidden), "applicationFunctions")
	for change, field := range map[[2]string]string{
		{`"ato"`, `7`}: "communicationCategory", {`"quic"`, `"sctp"`}: "protocols[0]", {`"001010000000009"`, `1010000000009`}: "modules[0].imsi",
		{`"n101"`, `"900"`}: "modules[0].bands[0]", {`"frmcs":true,`, ``}: "modules[0].frmcs", {`"bands"`, `"address":"::g","bands"`}: "modules[0].address",
		{`"modules"`, `"radios"`}: "modules", {`]}]}`, ``}: "not JSON", {`"ato"`, `"` + strings.Repeat("x", 64<<10) + `"`}: "64 KiB",
	} {
		require.Contains(t, problem(t, other, negotiate, strings.Replace(good, change[0], change[1], 1), http.StatusBadRequest), field)
	}

	granted, trains := ask(good), r.Status(t, rig.Train).Dataflow(rig.Home, "ato").Dataflow
	require.Equal(t, granted, ask(good))
	require.Equal(t, schemas.Switching, granted.Method)
	require.NotEqual(t, trains.Addresses, granted.Addresses)
	other.Send(t, "DELETE "+fsmpm.DataflowsPath+"/"+string(trains.ID), "", http.StatusNoContent, "")
	require.Equal(t, fsmpm.Dataflow{Protocol: schemas.ProtocolNone}, ask(strings.Replace(good, "quic", "tunnel", 1)))
	for i := range schemas.MaxDataflows {
		ask(strings.Replace(good, "ato", fmt.Sprint("category-", i), 1))
	}
	require.Contains(t, problem(t, other, negotiate, good, http.StatusForbidden), "32 dataflows")
	other.Send(t, "DELETE "+fsmpm.DataflowsPath, "", http.StatusNoContent, "")
	clients := r.MultipathStatus(t, mpgateway).Clients
	require.Len(t, clients, 1)
	require.Len(t, clients[0].Dataflows, 6, "no client releases another's dataflow")

	domain := controlLink(t, r, "domain-a")
	require.Contains(t, problem(t, domain, "POST "+n5.SessionsPath, `{"ascReqData":{"afAppId":"1"}}`, http.StatusBadRequest), "ueIpv6")
	stranger := n5.Need{AppID: "110400", UE: netip.MustParseAddr("fd00:1:ff::ffff")}
	require.Contains(t, problem(t, domain, "POST "+n5.SessionsPath, rig.ToJSON(t, stranger.Context("")), http.StatusInternalServerError), n5.NoSuchUE)
}
