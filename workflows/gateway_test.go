package workflows

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestALostMultipathGatewayGoesBeforeAnOverdueDatapath(t *testing.T) {
	link := state.Link{Radio: "one", PLMN: home, Local: ippath.Path{Interface: "wwan0", Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}}
	g := &gateway{Gateway: state.Gateway{
		Settings: state.Settings{Home: home}, UpkeepAt: time.Unix(1, 0), RediscoverAt: time.Unix(2, 0),
		Transport: state.Transport{
			Serving: home, Radios: []state.Radio{{Name: "one", State: machines.RadioConnected, Link: link}, {Name: "two", State: machines.RadioOff}},
			Multipath: []state.Multipath{{Association: mpclient.Association{Domain: home}}},
		},
	}}
	_, due := g.nextChore()
	require.Equal(t, g.UpkeepAt, *due)
	g.lostGateways = []fffis.PLMN{home}
	_, due = g.nextChore()
	require.Equal(t, g.RediscoverAt, *due)
}
