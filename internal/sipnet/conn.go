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

// New takes over an established connection.
func New(stream net.Conn, options Options) *Conn {
	c := &Conn{options: options, stream: stream, transport: "TCP"}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	log := slog.New(parseFailures{options.Malformed})
	c.layer = sip.NewTransportLayer(net.DefaultResolver, sip.NewParser(), nil, sip.WithTransportLayerLogger(log),
		sip.WithTransportLayerTransports(sip.TransportsConfig{TCP: newTransport(), TLS: &sip.TransportTLS{TransportTCP: newTransport()}}))
	c.transactions = sip.NewTransactionLayer(c.layer, sip.WithTransactionLayerLogger(log),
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
	_ = serve(&singleListener{conn: watchedConn{stream, c.cancel}})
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

// watchedConn tells when sipgo has given the connection up.
type watchedConn struct {
	net.Conn
	closed func()
}

func (w watchedConn) Close() error {
	w.closed()
	return nil
}

func (w watchedConn) Write(data []byte) (int, error) {
	n, err := w.Conn.Write(data)
	if err != nil {
		// Half a message cannot be followed by another.
		w.closed()
	}
	return n, err
}

// parseFailures stands in for sipgo's log, which quotes raw messages and so would leak tokens.
type parseFailures struct{ count *atomic.Uint64 }

func (p parseFailures) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelError
}

func (p parseFailures) WithAttrs([]slog.Attr) slog.Handler { return p }
func (p parseFailures) WithGroup(string) slog.Handler      { return p }

func (p parseFailures) Handle(_ context.Context, record slog.Record) error {
	if p.count != nil && (record.Message == "failed to parse" || record.Message == "Server tx failed to handle request") {
		p.count.Add(1)
	}
	return nil
}
