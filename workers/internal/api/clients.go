package api

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// partingTime is how long a connection beyond the limit stays, to be told so.
const partingTime = time.Second

// allowance is what one certificate may ask of the gateway.
type allowance struct {
	requests    *rate.Limiter
	connections int
}

// connection is a client's TLS connection. Its allowance is set once the handshake is done.
type connection struct {
	tls       *tls.Conn
	allowance *allowance
	// names are the identities in the client's certificate.
	names  []string
	chain  []*x509.Certificate
	excess bool
}

// clients keeps one application from using up what the others need.
type clients struct {
	profile func() *schemas.Gateway

	mu sync.Mutex
	// byName has the names that the profile knows. All other certificates share the entry with no name.
	byName map[string]*allowance
	open   map[net.Conn]*connection
}

func newClients(profile func() *schemas.Gateway) *clients {
	return &clients{profile: profile, byName: map[string]*allowance{}, open: map[net.Conn]*connection{}}
}

type connectionKey struct{}

// accept puts the connection into its requests' context. Request.TLS would be missing from one whose :scheme is http.
func (c *clients) accept(ctx context.Context, conn net.Conn) context.Context {
	secure, _ := conn.(*tls.Conn)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open[conn] = &connection{tls: secure}
	return context.WithValue(ctx, connectionKey{}, c.open[conn])
}

func connectionOf(r *http.Request) *connection {
	conn, _ := r.Context().Value(connectionKey{}).(*connection)
	return conn
}

func (c *clients) follow(conn net.Conn, now http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch known := c.open[conn]; {
	case known == nil:
	case now == http.StateClosed:
		if delete(c.open, conn); known.allowance != nil {
			known.allowance.connections--
		}
	case now == http.StateActive && known.allowance == nil:
		c.admitLocked(known)
	}
}

func (c *clients) admitLocked(conn *connection) {
	profile := c.profile()
	conn.chain = conn.tls.ConnectionState().VerifiedChains[0]
	conn.names = pki.Names(conn.chain[0])
	var name string
	for _, each := range conn.names {
		if slices.Contains(profile.API.Operators, each) || slices.ContainsFunc(profile.Applications, func(a schemas.Application) bool { return a.CertificateName == each }) {
			name = each
		}
	}
	if c.byName[name] == nil {
		perSecond := profile.API.RequestsPerSecond
		c.byName[name] = &allowance{requests: rate.NewLimiter(rate.Limit(perSecond), burstSeconds*perSecond)}
	}
	conn.allowance = c.byName[name]
	conn.allowance.connections++
	if conn.excess = conn.allowance.connections > maxConnectionsEach; conn.excess {
		time.AfterFunc(partingTime, func() { _ = conn.tls.Close() })
	}
}

// overLimit refuses a request that its certificate has no allowance for. No FFFIS table has a status for that.
func (x *exchange) overLimit(conn *connection) *fffis.Refusal {
	switch {
	case conn.excess:
		return refuse(http.StatusTooManyRequests, fffis.Unauthorized, "this certificate has %d connections already", maxConnectionsEach)
	case !conn.allowance.requests.Allow():
		x.w.Header().Set("Retry-After", "1")
		return refuse(http.StatusTooManyRequests, fffis.Unauthorized, "this certificate may make %v requests a second", conn.allowance.requests.Limit())
	}
	return nil
}
