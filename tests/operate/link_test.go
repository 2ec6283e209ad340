package operate

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestTheExamplesGoOnThroughRestartsOfTheirGateways(t *testing.T) {
	programs := t.TempDir()
	rig.Run(t, 0, "go", "build", "-buildvcs=false", "-o", programs, "../../client/examples/...")
	r := rig.UpAtHome(t, "--multipath", "off")
	start := func(host, program string) rig.Running {
		return rig.Begin(t, rig.FRMCS, r.On(host, filepath.Join(programs, program), "-pki", filepath.Join(r.Dir, "pki"))...)
	}
	callee := start("rbc-a", "callee")
	callee.Await(t, "in service: true")
	caller := start("etcs", "caller")
	caller.Await(t, "echo after")

	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	caller.Await(t, "bound again, and the session goes on")
	caller.Await(t, "echo after")

	// Close of Operation ends the registration too.
	require.NoError(t, r.Stop(rig.Within(t), rig.HomeGateway))
	caller.Await(t, "has ended")
	r.Start(t, rig.HomeGateway)
	callee.Await(t, "bound again; open sessions: 0")
	caller.Await(t, "opened session")
	caller.Await(t, "echo after")

	caller.Terminate(t)
	callee.Await(t, "has ended")
	callee.Terminate(t)
	r.RequireNoSessions(t)
}

func TestALinkWaitsForItsGatewayButNotForARefusal(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	root, tuple := r.Gateways[rig.Train].API, r.Apps["etcs"].RegisterData
	_, err := client.Connect(rig.Within(t), root, r.TLSOf(t, "ato"), tuple)
	rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
	anonymous, distrustful := r.TLSOf(t, "etcs"), r.TLSOf(t, "etcs")
	anonymous.Certificates, anonymous.GetClientCertificate, distrustful.RootCAs = nil, nil, x509.NewCertPool()
	for _, config := range []*tls.Config{anonymous, distrustful} {
		_, err = client.Connect(rig.Within(t), root, config, tuple)
		require.ErrorContains(t, err, "certificate")
		require.NotErrorIs(t, err, context.DeadlineExceeded)
	}

	r.Kill(t, rig.Train)
	started := make(chan error, 1)
	go func() { started <- r.Lab.Start(rig.Within(t), rig.Train) }()
	link, err := client.Connect(rig.Within(t), root, r.TLSOf(t, "etcs"), tuple)
	require.NoError(t, errors.Join(err, <-started))
	next := func() client.Notice {
		notice, err := link.Next(rig.Within(t))
		require.NoError(t, err)
		return notice
	}
	require.Equal(t, lab.InService, next().Event)

	// Another registration of the tuple ends the link's.
	rival, err := client.Dial(rig.Within(t), root, r.TLSOf(t, "etcs"))
	require.NoError(t, err)
	_, err = rival.Register(rig.Within(t), tuple)
	require.NoError(t, err)
	notice := next()
	for notice.Unbound == nil {
		notice = next()
	}
	require.Equal(t, &client.Rebinding{Fresh: true}, next().Rebound)
	app, err := link.App(rig.Within(t))
	require.NoError(t, err)
	require.NoError(t, app.KeepAlive(rig.Within(t)))

	require.NoError(t, link.Close(rig.Within(t)))
	_, err = link.App(rig.Within(t))
	require.ErrorIs(t, err, client.ErrClosed)
	rig.RequireRefusal(t, app.KeepAlive(rig.Within(t)), http.StatusUnauthorized, fffis.Unregistered)
}
