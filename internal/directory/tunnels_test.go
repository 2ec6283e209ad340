package directory

import (
	"net/netip"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/internal/tunnel"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestATunnelIsNotedForTheNextProcessOnlyWhileItsSessionIsEstablished(t *testing.T) {
	root := t.TempDir()
	restart := func() *Directory {
		d, err := Open(root, []fffis.StaticID{"app"})
		require.NoError(t, err)
		return d
	}
	requireNone := func() {
		t.Helper()
		_, noted := NotedTunnel(root, "s")
		require.False(t, noted)
	}
	d, s := restart(), state.Session{ID: "s", App: "app", State: machines.Requested}
	require.NoError(t, d.Admit(s, 0))
	requireNone()
	establish := func(peer string) {
		s.State, s.Connection = machines.Established, &state.Connection{Tunnel: tunnel.Spec{Peer: netip.MustParseAddrPort(peer)}}
		require.NoError(t, d.SetSession(s))
		spec, noted := NotedTunnel(root, "s")
		require.True(t, noted)
		require.Equal(t, s.Connection.Tunnel, spec)
	}
	establish("[2001:db8::1]:20000")
	establish("192.0.2.1:1")

	for _, releasing := range []*Directory{d, restart()} {
		establish("192.0.2.2:2")
		s.State = machines.Releasing
		require.NoError(t, releasing.SetSession(s))
		requireNone()
	}
	for _, unusable := range []string{`{"version":1,"tunn`, `{"version":2,"tunnel":{}}`} {
		require.NoError(t, os.WriteFile(d.marker("s"), []byte(unusable), 0o600))
		requireNone()
	}
}
