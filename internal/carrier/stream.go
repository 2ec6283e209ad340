package carrier

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"

	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/schemas"
)

// stream is TLS on one MPTCP connection, whose subflows the kernel opens and schedules.
type stream struct {
	*tls.Conn
	record []byte
	room   recordRoom
}

func (s *stream) Send(frame []byte) error {
	s.record = appendRecord(s.record[:0], frame)
	_, err := s.Write(s.record)
	return err
}

func (s *stream) Receive() ([]byte, error) { return readRecord(s.Conn, &s.room) }

// Close skips TLS's farewell, which would wait on a dead path.
func (s *stream) Close() { _ = s.NetConn().Close() }

func (s *stream) opening() opening {
	return opening{greeting: s.Conn, peer: s.ConnectionState().PeerCertificates[0], abort: s.Close, finish: func() (dataflow.Carrier, error) { return s, nil }}
}

// dialStream also serves a tunnel, which takes its keys from the handshake.
func dialStream(ctx context.Context, target Target, local netip.Addr, gateway netip.AddrPort) (opening, error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: local.AsSlice()}, Control: target.mark}
	dialer.SetMultipathTCP(target.Protocol == schemas.ProtocolMPTCP)
	conn, err := dialer.DialContext(ctx, "tcp", gateway.String())
	if err != nil {
		return opening{}, err
	}
	s := &stream{Conn: tls.Client(conn, target.security())}
	if err := s.HandshakeContext(ctx); err != nil {
		s.Close()
		return opening{}, err
	}
	pending := s.opening()
	if target.Protocol == schemas.ProtocolTunnel {
		pending.finish = func() (dataflow.Carrier, error) {
			defer s.Close()
			return dialTunnel(target, s.ConnectionState(), local, gateway)
		}
	}
	return pending, nil
}

func (l *Listener) startStreams(ctx context.Context, address string) error {
	config := net.ListenConfig{Control: l.mark}
	config.SetMultipathTCP(l.Protocol == schemas.ProtocolMPTCP)
	listener, err := config.Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	var port *tunnelPort
	if l.Protocol == schemas.ProtocolTunnel {
		socket, err := l.listenUDP(address, true)
		if err != nil {
			return err
		}
		context.AfterFunc(ctx, func() { _ = socket.Close() })
		port = newTunnelPort(socket, l.Refused)
	}
	security := l.security()
	accept := func() (*stream, error) {
		conn, err := listener.Accept()
		return &stream{Conn: tls.Server(conn, security)}, err
	}
	go acceptAll(ctx, l, accept, (*stream).Close, func(ctx context.Context, s *stream) (opening, error) {
		if err := s.HandshakeContext(ctx); err != nil {
			return opening{}, err
		}
		pending := s.opening()
		if port != nil {
			pending.finish = func() (dataflow.Carrier, error) { return port.add(s.ConnectionState(), false, s.Close) }
		}
		return pending, nil
	})
	return nil
}
