package sipnet

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
)

// KeepAlive finds a silent peer within about 20 s.
var KeepAlive = net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 3 * time.Second, Count: 3}

// DialFunc opens a TCP connection.
type DialFunc func(ctx context.Context, network, address string) (net.Conn, error)

// Dial connects to a server. Over TLS, the server's certificate must come from the CA in caPath.
func Dial(ctx context.Context, dial DialFunc, server schemas.SIPServer, caPath string, options Options) (*Conn, error) {
	stream, err := dial(ctx, "tcp", server.Address)
	if err != nil {
		return nil, fmt.Errorf("reach the SIP server: %w", err)
	}
	if server.Transport == schemas.SIPOverTCP {
		return New(stream, options), nil
	}
	config, err := pki.Trusting(caPath)
	if err == nil {
		config.ServerName, _, _ = net.SplitHostPort(server.Address)
		secure := tls.Client(stream, config)
		if err = secure.HandshakeContext(ctx); err == nil {
			return New(secure, options), nil
		}
	}
	_ = stream.Close()
	return nil, fmt.Errorf("TLS with the SIP server %s: %w", server.Address, err)
}
