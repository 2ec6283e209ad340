package api

import (
	"net"
	"net/http"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

// probe is a way from an application's host to a domain's.
type probe struct {
	out, marker net.Conn
	inbox       net.PacketConn
}

func newProbe(t *testing.T, r *rig.Rig, app, domain string, at netip.Addr) probe {
	t.Helper()
	inbox, port := r.Inbox(t, domain, at)
	to := netip.AddrPortFrom(at, port)
	return probe{r.Dial(t, app, "udp", to), r.Dial(t, "network", "udp", to), inbox}
}

// requireOpen returns the source that the domain sees.
func (p probe) requireOpen(t *testing.T) netip.Addr {
	t.Helper()
	rig.Send(t, p.out, "open")
	got, from := rig.Receive(t, p.inbox)
	require.Equal(t, "open", got)
	_, err := p.inbox.WriteTo([]byte("back"), net.UDPAddrFromAddrPort(from))
	require.NoError(t, err)
	_, err = p.out.Read(make([]byte, 4))
	require.NoError(t, err)
	return from.Addr()
}

func (p probe) requireClosed(t *testing.T) {
	t.Helper()
	rig.Send(t, p.out, "closed")
	rig.Send(t, p.marker, "marker")
	got, _ := rig.Receive(t, p.inbox)
	require.Equal(t, "marker", got)
}

func TestATightCoupledApplicationHasAPathOnlyWhileBound(t *testing.T) {
	r := rig.UpAtHome(t)
	domain := r.Domains["domain-a"]
	for name, onBinding := range map[string][]fffis.Event{"cab-radio": {rig.HasTransport}, "dispatcher": nil} {
		for _, at := range []netip.Addr{domain.IPv4, domain.IPv6} {
			t.Run(name+" to "+at.String(), func(t *testing.T) {
				fresh := func() probe { return newProbe(t, r, name, "domain-a", at) }
				fresh().requireClosed(t)
				app := r.Bind(t, name, onBinding...)
				flow := fresh()
				require.Contains(t, r.Status(t, app.Place.Gateway).Radios[0].Addresses, flow.requireOpen(t))

				w, sessions := r.Wire(t, name), "sessions/"+string(app.DynamicID())
				for _, line := range []string{"POST " + sessions, "GET " + sessions, "GET " + sessions + "/" + rig.UnknownID, "PUT " + sessions + "/" + rig.UnknownID, "DELETE " + sessions + "/" + rig.UnknownID} {
					w.Refused(t, line, "{}", http.StatusForbidden, fffis.Unauthorized)
				}
				require.NoError(t, app.Deregister(rig.Within(t)))
				flow.requireClosed(t)
			})
		}
	}
	r.Served(t, "etcs")
	newProbe(t, r, "etcs", "domain-a", domain.IPv6).requireClosed(t)
}

func TestATightCoupledPathFollowsTheTrain(t *testing.T) {
	r := rig.Up(t, "--domains", "2")
	cab := r.Bind(t, "cab-radio", rig.HasTransport)
	abroad := func() probe { return newProbe(t, r, "cab-radio", "domain-b", r.Domains["domain-b"].IPv4) }
	toHome := newProbe(t, r, "cab-radio", "domain-a", r.Domains["domain-a"].IPv6)
	before := toHome.requireOpen(t)
	abroad().requireClosed(t)

	r.Cross(t, rig.ForeignB)
	rig.Expect(t, cab, rig.EnteredTransport(rig.ForeignB))
	abroad().requireOpen(t)
	require.NotEqual(t, before, toHome.requireOpen(t))

	r.Cover(t, rig.ForeignB, false)
	rig.Expect(t, cab, rig.NoTransport)
	r.Cover(t, rig.ForeignB, true)
	rig.Expect(t, cab, rig.HasTransport)
	abroad().requireOpen(t)

	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	abroad().requireClosed(t)
	rig.ListenAgain(t, cab)
	rig.Expect(t, cab, rig.HasTransport)
	abroad().requireOpen(t)
}
