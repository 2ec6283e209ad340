// Package sipnet runs sipgo's transaction layer on one TCP or TLS connection, and keeps dialogs as
// plain records, so that they outlive both the connection and the process.
package sipnet

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxHandlers bounds the requests that one connection has in progress.
	maxHandlers  = 2048
	writeTimeout = 10 * time.Second
)

// ErrClosed means that the connection ended before the final response.
var ErrClosed = errors.New("the SIP connection is closed")

// Options configure a connection.
type Options struct {
	// Handle answers a request. The transaction ends when it returns.
	Handle func(*Request)
	// Credentials answer Digest challenges. Without them a challenge is a final response.
	Credentials Credentials
	// Malformed counts the messages that were refused or dropped as broken.
	Malformed *atomic.Uint64
}

// Conn is one SIP connection. Requests flow both ways on it, so a client needs no listener.
type Conn struct {
	options      Options
	stream       net.Conn
	transport    string
	layer        *sip.TransportLayer
	transactions *sip.TransactionLayer
	handlers     atomic.Int32
	ctx          context.Context
	cancel       context.CancelFunc
}

// sipgo's log quotes raw messages, tokens included, and a transport of one's own can only have the default one.
func init() { sip.SetDefaultLogger(slog.New(slog.DiscardHandler)) }

// New takes over an established connection.
func New(stream net.Conn, options Options) *Conn {
	c := &Conn{options: options, stream: stream, transport: "TCP"}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.layer = sip.NewTransportLayer(net.DefaultResolver, sip.NewParser(), nil,
		sip.WithTransportLayerTransports(sip.TransportsConfig{TCP: newTransport(), TLS: &sip.TransportTLS{TransportTCP: newTransport()}}))
	c.transactions = sip.NewTransactionLayer(c.layer, sip.WithTransactionLayerLogger(slog.New(refusedRequests{c})),
		sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {}))
	c.transactions.OnRequest(c.serve)
	context.AfterFunc(c.ctx, func() {
		_ = stream.Close()
		c.transactions.Close()
	})
	serve := c.layer.ServeTCP
	if _, secure := stream.(*tls.Conn); secure {
		c.transport, serve = "TLS", c.layer.ServeTLS
	}
	// Serve returns once it has taken the one connection.
	_ = serve(&singleListener{conn: watchedConn{stream, c}})
	return c
}

// newTransport never dials: sipgo would otherwise connect to whatever address a peer's Via names.
func newTransport() *sip.TransportTCP {
	return &sip.TransportTCP{WriteTimeout: writeTimeout, DialerCreate: func(net.Addr) net.Dialer {
		return net.Dialer{Control: func(_, _ string, _ syscall.RawConn) error { return ErrClosed }}
	}}
}

// Close ends the connection and its transactions.
func (c *Conn) Close() { c.cancel() }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// Closed reports whether the connection has ended.
func (c *Conn) Closed() bool { return c.ctx.Err() != nil }

// Local is this end's address.
func (c *Conn) Local() netip.AddrPort {
	addr, _ := netip.ParseAddrPort(c.stream.LocalAddr().String())
	return addr
}

// Remote is the other end's address.
func (c *Conn) Remote() netip.AddrPort {
	addr, _ := netip.ParseAddrPort(c.stream.RemoteAddr().String())
	return addr
}

// Contact is a Contact header for a user at this end. params follow the URI, each after a semicolon.
func (c *Conn) Contact(user, params string) sip.Header {
	return sip.NewHeader("Contact", "<sip:"+user+"@"+c.Local().String()+";transport="+sip.NetworkToLower(c.transport)+">"+params)
}

func (c *Conn) countMalformed() {
	if c.options.Malformed != nil {
		c.options.Malformed.Add(1)
	}
}

type singleListener struct {
	conn net.Conn
	once sync.Once
}

func (l *singleListener) Accept() (conn net.Conn, err error) {
	err = net.ErrClosed
	l.once.Do(func() { conn, err = l.conn, nil })
	return conn, err
}

func (l *singleListener) Close() error   { return nil }
func (l *singleListener) Addr() net.Addr { return l.conn.LocalAddr() }

// watchedConn ends its owner when the stream fails or sipgo gives it up.
type watchedConn struct {
	net.Conn
	owner *Conn
}

// Close on a stream that has not failed means that sipgo could not parse it.
func (w watchedConn) Close() error {
	if !w.owner.Closed() {
		w.owner.countMalformed()
	}
	w.owner.Close()
	return nil
}

func (w watchedConn) Read(data []byte) (int, error) {
	n, err := w.Conn.Read(data)
	if n > 0 {
		// TLS may return the last bytes with the error, which then comes again.
		return n, nil
	}
	if err != nil {
		w.owner.Close()
	}
	return 0, err
}

func (w watchedConn) Write(data []byte) (int, error) {
	n, err := w.Conn.Write(data)
	if err != nil {
		// Half a message cannot be followed by another.
		w.owner.Close()
	}
	return n, err
}

// refusedRequests counts the requests that sipgo's transaction layer refuses, which only its log tells.
type refusedRequests struct{ conn *Conn }

func (r refusedRequests) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelError
}

func (r refusedRequests) WithAttrs([]slog.Attr) slog.Handler { return r }
func (r refusedRequests) WithGroup(string) slog.Handler      { return r }

func (r refusedRequests) Handle(_ context.Context, record slog.Record) error {
	if record.Message == "Server tx failed to handle request" && !r.conn.Closed() {
		r.conn.countMalformed()
	}
	return nil
}
