package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/frmcs/frmcs/internal/dataflow"
)

const (
	tunnelPort, datagramsPort = 4433, 4434
	// tunHeadroom is the space that wireguard-go's device needs before a packet.
	tunHeadroom = 16
)

// The packets are as large as those of a datapath.
var quicConfig = &quic.Config{EnableDatagrams: true, InitialPacketSize: 1232, DisablePathMTUDiscovery: true, KeepAlivePeriod: 5 * time.Second}

func (e ends) listens() bool { return e.local.Less(e.remote) }

// connect is ready once it listens, or once it has connected.
func (e ends) connect(port uint16) (*quic.Conn, error) {
	security := &tls.Config{NextProtos: []string{"baseline"}, InsecureSkipVerify: true}
	if !e.listens() {
		conn, err := quic.DialAddr(context.Background(), netip.AddrPortFrom(e.remote, port).String(), security, quicConfig)
		if err == nil {
			ready()
		}
		return conn, err
	}
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		return nil, err
	}
	security.Certificates = []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}
	listener, err := quic.ListenAddr(netip.AddrPortFrom(e.local, port).String(), security, quicConfig)
	if err != nil {
		return nil, err
	}
	ready()
	return listener.Accept(context.Background())
}

// carryInQUIC is the least that takes a TCP stream over quic-go's datagrams. Its MTU is too small for IPv6.
func (e ends) carryInQUIC(route netip.Prefix) error {
	device, err := openDevice("quic0", dataflow.MaxFrame, route)
	if err != nil {
		return err
	}
	conn, err := e.connect(tunnelPort)
	if err != nil {
		return err
	}
	go func() {
		bufs, sizes := make([][]byte, device.BatchSize()), make([]int, device.BatchSize())
		for i := range bufs {
			bufs[i] = make([]byte, dataflow.MaxFrame)
		}
		for conn.Context().Err() == nil {
			n, _ := device.Read(bufs, sizes, 0)
			for i := range n {
				_ = conn.SendDatagram(bufs[i][:sizes[i]])
			}
		}
	}()
	for bufs := [][]byte{make([]byte, tunHeadroom)}; ; {
		packet, err := conn.ReceiveDatagram(context.Background())
		if err != nil {
			return err
		}
		bufs[0] = append(bufs[0][:tunHeadroom], packet...)
		_, _ = device.Write(bufs, tunHeadroom)
	}
}

// measureDatagrams answers each line of its input, which is a duration. The end that listens prints the bytes that have
// arrived since its last answer. The other first sends for that long, as fast as it may.
func (e ends) measureDatagrams() error {
	conn, err := e.connect(datagramsPort)
	if err != nil {
		return err
	}
	var received atomic.Int64
	go func() {
		for datagram, err := []byte(nil), error(nil); err == nil; received.Add(int64(len(datagram))) {
			datagram, err = conn.ReceiveDatagram(context.Background())
		}
	}()
	for datagram := make([]byte, dataflow.MaxFrame); ; fmt.Println(received.Swap(0)) {
		var line string
		if _, err := fmt.Scanln(&line); err != nil {
			return err
		}
		duration, err := time.ParseDuration(line)
		for end := time.Now().Add(duration); err == nil && !e.listens() && time.Now().Before(end); {
			err = conn.SendDatagram(datagram)
		}
		if err != nil {
			return err
		}
	}
}
