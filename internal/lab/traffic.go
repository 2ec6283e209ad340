package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"
)

func portOf(addr net.Addr) uint16 { return netip.MustParseAddrPort(addr.String()).Port() }

// Stream is a TCP connection through a session, to an echo on the callee's host.
type Stream struct {
	conn, served net.Conn
	// Source is where the callee sees the connection come from.
	Source netip.Addr
}

// Connect opens a stream.
func (s *Session) Connect(ctx context.Context) (*Stream, error) {
	l := s.Caller.lab
	listener, err := l.Listen(ctx, s.Callee.Place.Host, netip.AddrPortFrom(s.Accepted, 0).String())
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	conn, err := l.Dial(ctx, s.Caller.Place.Host, "tcp", netip.AddrPortFrom(s.Destination, portOf(listener.Addr())).String())
	if err != nil {
		return nil, err
	}
	served, err := listener.Accept()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	go func() { _, _ = io.Copy(served, served) }()
	return &Stream{conn, served, netip.MustParseAddrPort(served.RemoteAddr().String()).Addr()}, nil
}

// Echo sends random bytes and checks that the same come back.
func (s *Stream) Echo(ctx context.Context, size int) error {
	defer context.AfterFunc(ctx, func() { _ = s.conn.SetDeadline(time.Now()) })()
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = rand.Read(sent)
	written := make(chan error, 1)
	go func() {
		_, err := s.conn.Write(sent)
		written <- err
	}()
	_, err := io.ReadFull(s.conn, got)
	if err = errors.Join(err, <-written); err == nil && !bytes.Equal(sent, got) {
		return errors.New("the bytes that came back differ")
	}
	return err
}

// Close closes both ends.
func (s *Stream) Close() error { return errors.Join(s.conn.Close(), s.served.Close()) }

// Echo carries bytes to the callee and back on a connection of their own.
func (s *Session) Echo(ctx context.Context, size int) error {
	stream, err := s.Connect(ctx)
	if err != nil {
		return err
	}
	return errors.Join(stream.Echo(ctx, size), stream.Close())
}
