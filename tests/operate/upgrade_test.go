package operate

import (
	"cmp"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

var earlier = flag.String("upgrade-from", "", "the frmcs of an earlier release, which the upgrade test starts with")

func TestAnUpgradeResumesTheOpenSessions(t *testing.T) {
	installed := filepath.Join(t.TempDir(), "frmcs")
	require.NoError(t, os.Symlink(cmp.Or(*earlier, rig.FRMCS), installed))
	r := rig.UpAtHome(t, "--program", installed)
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	stream, err := session.Connect(rig.Within(t))
	require.NoError(t, err)
	defer stream.Close()

	require.NoError(t, os.Remove(installed))
	require.NoError(t, os.Symlink(rig.FRMCS, installed))
	for _, node := range []string{"mpgateway", rig.HomeGateway, rig.Train} {
		if *earlier == "" {
			require.NoError(t, r.Suspend(rig.Within(t), node))
		} else {
			// The first release does not know SIGUSR2.
			r.Kill(t, node)
		}
		r.Start(t, node)
		require.NoError(t, stream.Echo(rig.Within(t), rig.EchoSize), node)
	}
	for _, app := range []*lab.App{etcs, rbc} {
		rig.ListenAgain(t, app)
		rig.Expect(t, app, lab.InService)
	}
	rig.HangUp(t, session)
	rig.HangUp(t, rig.Call(t, etcs, rbc))
	r.RequireNoSessions(t)
	rig.Eventually(t, "the new session is indexed", func() bool { return len(r.Workflows(t, rig.Train, "CommunicationCategory = 'atp-regular'")) > 0 })
}
