package tests

import (
	"net"
	"net/http"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// probe is a way from an application's host to a domain's.
type probe struct {
	out, marker net.Conn
	inbox       net.PacketConn
}

func (r *rig) probe(t *testing.T, app, domain string, at netip.Addr) probe {
	t.Helper()
	inbox, port := r.inbox(t, domain, at)
	to := netip.AddrPortFrom(at, port)
	return probe{r.dial(t, app, "udp", to), r.dial(t, "network", "udp", to), inbox}
}

// requireOpen returns the source that the domain sees.
func (p probe) requireOpen(t *testing.T) netip.Addr {
	t.Helper()
	send(t, p.out, "open")
	got, from := receive(t, p.inbox)
	require.Equal(t, "open", got)
	_, err := p.inbox.WriteTo([]byte("back"), net.UDPAddrFromAddrPort(from))
	require.NoError(t, err)
	_, err = p.out.Read(make([]byte, 4))
	require.NoError(t, err)
	return from.Addr()
}

func (p probe) requireClosed(t *testing.T) {
	t.Helper()
	send(t, p.out, "closed")
	send(t, p.marker, "marker")
	got, _ := receive(t, p.inbox)
	require.Equal(t, "marker", got)
}

func TestATightCoupledApplicationHasAPathOnlyWhileBound(t *testing.T) {
	r := upAtHome(t)
	domain := r.Domains["domain-a"]
	for name, onBinding := range map[string][]fffis.Event{"cab-radio": {hasTransport}, "dispatcher": nil} {
		for _, at := range []netip.Addr{domain.IPv4, domain.IPv6} {
			t.Run(name+" to "+at.String(), func(t *testing.T) {
				fresh := func() probe { return r.probe(t, name, "domain-a", at) }
				fresh().requireClosed(t)
				app := r.bind(t, name, onBinding...)
				flow := fresh()
				require.Contains(t, r.status(t, app.Place.Gateway).Radios[0].Addresses, flow.requireOpen(t))

				w, sessions := r.wire(t, name), "sessions/"+string(app.DynamicID())
				for _, line := range []string{"POST " + sessions, "GET " + sessions, "GET " + sessions + "/" + unknownID, "PUT " + sessions + "/" + unknownID, "DELETE " + sessions + "/" + unknownID} {
					w.refused(t, line, "{}", http.StatusForbidden, fffis.Unauthorized)
				}
				require.NoError(t, app.Deregister(within(t)))
				flow.requireClosed(t)
			})
		}
	}
	r.served(t, "etcs")
	r.probe(t, "etcs", "domain-a", domain.IPv6).requireClosed(t)
}

func TestATightCoupledPathFollowsTheTrain(t *testing.T) {
	r := up(t, "--domains", "2")
	cab := r.bind(t, "cab-radio", hasTransport)
	abroad := func() probe { return r.probe(t, "cab-radio", "domain-b", r.Domains["domain-b"].IPv4) }
	toHome := r.probe(t, "cab-radio", "domain-a", r.Domains["domain-a"].IPv6)
	before := toHome.requireOpen(t)
	abroad().requireClosed(t)

	r.cross(t, foreignB)
	expect(t, cab, enteredTransport(foreignB))
	abroad().requireOpen(t)
	require.NotEqual(t, before, toHome.requireOpen(t))

	r.cover(t, foreignB, false)
	expect(t, cab, noTransport)
	r.cover(t, foreignB, true)
	expect(t, cab, hasTransport)
	abroad().requireOpen(t)

	r.kill(t, train)
	r.start(t, train)
	abroad().requireClosed(t)
	listenAgain(t, cab)
	expect(t, cab, hasTransport)
	abroad().requireOpen(t)
}
