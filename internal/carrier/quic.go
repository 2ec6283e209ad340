package carrier

import (
	"context"
	"net"
	"net/netip"
	"os"

	"github.com/quic-go/quic-go"

	"github.com/frmcs/frmcs/internal/dataflow"
)

// quicPacketSize fits the smallest IPv6 link, so no path can swallow large packets while small ones pass.
const quicPacketSize = 1280 - 40 - 8

// With ECN, quic-go writes each packet's whole traffic class, which would wipe the DSCP. Its GSO would get in the
// way of the bundler's. These are its only switches.
func init() {
	_, _ = os.Setenv("QUIC_GO_DISABLE_ECN", "true"), os.Setenv("QUIC_GO_DISABLE_GSO", "true")
}

var quicConfig = &quic.Config{
	EnableDatagrams: true, InitialPacketSize: quicPacketSize, DisablePathMTUDiscovery: true,
	HandshakeIdleTimeout: HandshakeTime, MaxIncomingStreams: 1, MaxIncomingUniStreams: -1,
}

// datagrams is one QUIC connection on one path. This is not QUIC's multipath extension, which quic-go lacks.
type datagrams struct {
	conn *quic.Conn
	// socket is the client's own. The gateway's is shared.
	socket *bundler
}

func (d datagrams) Send(frame []byte) error  { return d.conn.SendDatagram(frame) }
func (d datagrams) Receive() ([]byte, error) { return d.conn.ReceiveDatagram(context.Background()) }

func (d datagrams) Close() {
	_ = d.conn.CloseWithError(0, "")
	if d.socket != nil {
		_ = d.socket.Close()
	}
}

func (d datagrams) opening(greeting *quic.Stream) opening {
	return opening{
		greeting: greeting, peer: d.conn.ConnectionState().TLS.PeerCertificates[0], abort: d.Close,
		finish: func() (dataflow.Carrier, error) { return d, nil },
	}
}

func dialQUIC(ctx context.Context, target Target, local netip.Addr, gateway netip.AddrPort) (opening, error) {
	socket, err := target.listenUDP(netip.AddrPortFrom(local, 0).String(), false)
	if err != nil {
		return opening{}, err
	}
	d := datagrams{socket: socket}
	if d.conn, err = quic.Dial(ctx, socket, net.UDPAddrFromAddrPort(gateway), target.security(), quicConfig); err != nil {
		_ = socket.Close()
		return opening{}, err
	}
	greeting, err := d.conn.OpenStreamSync(ctx)
	if err != nil {
		d.Close()
		return opening{}, err
	}
	return d.opening(greeting), nil
}

func (l *Listener) startQUIC(ctx context.Context, address string) error {
	socket, err := l.listenUDP(address, true)
	if err != nil {
		return err
	}
	transport := &quic.Transport{Conn: socket}
	context.AfterFunc(ctx, func() { _, _ = transport.Close(), socket.Close() })
	listener, err := transport.Listen(l.security(), quicConfig)
	if err != nil {
		return err
	}
	accept := func() (datagrams, error) {
		conn, err := listener.Accept(ctx)
		return datagrams{conn: conn}, err
	}
	go acceptAll(ctx, l, accept, datagrams.Close, func(ctx context.Context, d datagrams) (opening, error) {
		greeting, err := d.conn.AcceptStream(ctx)
		return d.opening(greeting), err
	})
	return nil
}
