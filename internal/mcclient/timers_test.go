package mcclient

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// pipeEnd is a connection in memory, which lets time be skipped.
type pipeEnd struct {
	net.Conn
	local, remote string
}

func (p pipeEnd) LocalAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(p.local))
}
func (p pipeEnd) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(p.remote))
}

// domain agrees to every request until told to refuse, and notes the second of all that it and the handler hear.
type domain struct {
	Handler
	start time.Time

	mu       sync.Mutex
	timeline map[string][]int
	status   int
}

func (d *domain) note(what string) (status int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.timeline[what] = append(d.timeline[what], int(time.Since(d.start)/time.Second))
	return d.status
}

func (d *domain) Ended(fffis.SessionID, string) { d.note("ended") }
func (d *domain) Lost(UserKey, error)           { d.note("lost") }

func (d *domain) Received(context.Context, ShortData) error { return errors.ErrUnsupported }

func (d *domain) handle(r *sipnet.Request) {
	response := r.Response(d.note(strings.TrimSpace(string(r.Method)+" "+sipnet.Value(r.Request, "Reason"))), sipnet.Copies(r.Request, "Session-Expires")...)
	answer := mcdata.SessionAnswer{Hosts: []netip.Addr{netip.MustParseAddr("192.0.2.9")}}
	_ = r.Respond(mcdata.With(response, mcdata.Body{
		Media: new(mcdata.MediaAt(netip.MustParseAddrPort("192.0.2.3:20000"))), Info: &mcdata.Info{Ext: mcdata.InfoExt{ApplicationData: answer.Encode()}},
	}))
}

// refuseFrom lets time pass up to a second, and from then on has the domain answer with a status.
func (d *domain) refuseFrom(second, status int) {
	time.Sleep(time.Duration(second) * time.Second)
	d.mu.Lock()
	d.status = status
	d.mu.Unlock()
	time.Sleep(time.Hour)
	synctest.Wait()
}

func connected(t *testing.T) (*Client, *user, *domain) {
	near, far := net.Pipe()
	d := &domain{start: time.Now(), timeline: map[string][]int{}, status: sip.StatusOK}
	server := sipnet.New(pipeEnd{far, "192.0.2.2:5060", "192.0.2.1:40000"}, sipnet.Options{Handle: d.handle})
	c := New(t.Context(), d)
	u := &user{
		Registration: Registration{Key: "user", Domain: schemas.DomainAccess{PSI: "sip:mcdata@a.example"}, Expires: 200 * time.Second},
		identity:     "sip:etcs@a.example", registering: sipnet.NewDialog("sip:etcs@a.example", "sip:etcs@a.example", "sip:a.example"),
		conn: sipnet.New(pipeEnd{near, "192.0.2.1:40000", "192.0.2.2:5060"}, sipnet.Options{}), resourcePriority: "mcpttp.0",
	}
	c.install(u)
	t.Cleanup(func() {
		u.conn.Close()
		server.Close()
	})
	return c, u, d
}

func TestARegistrationIsRefreshedAtHalfItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, u, d := connected(t)
		go c.maintain(u, u.Expires)
		d.refuseFrom(250, sip.StatusForbidden)
		require.Equal(t, map[string][]int{"REGISTER": {100, 200, 300}, "lost": {300}}, d.timeline)
	})
}

func TestTheSessionTimer(t *testing.T) {
	for status, want := range map[int]map[string][]int{
		sip.StatusServiceUnavailable: {
			"INVITE": {0, 47, 94, 141, 151, 161, 171, 181}, `BYE RELEASE_CAUSE;cause=3;text="Media bearer loss"`: {188}, "ended": {188},
		},
		sip.StatusCallTransactionDoesNotExists: {"INVITE": {0, 47, 94, 141}, "ended": {141}},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, u, d := connected(t)
			_, _, err := c.Invite(context.Background(), Invitation{
				Session: "session", User: u.Key, Target: "sip:rbc@a.example", Local: netip.MustParseAddrPort("192.0.2.1:20000"), Interval: 94 * time.Second,
			})
			require.NoError(t, err)
			d.refuseFrom(100, status)
			require.Equal(t, want, d.timeline)
			require.Zero(t, c.Counters().Dialogs)
		})
	}
}
