// Package carrier connects the two ends of a multipath datapath, as QUIC datagrams, as a stream over the kernel's
// MPTCP, or as a tunnel in UDP. Each starts with mutual TLS 1.3 and a greeting that names its dataflow.
package carrier

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/schemas"
)

const (
	alpn = "frmcs-mpu/1"
	// HandshakeTime bounds a connection's set-up and greeting.
	HandshakeTime = 3 * time.Second
	socketBuffer  = 4 << 20
)

// ErrRefused means that the gateway does not have the dataflow for this client and module.
var ErrRefused = errors.New("the Multipath Gateway refused the datapath")

// Hello opens a datapath.
type Hello struct {
	Dataflow fsmpm.DataflowID  `json:"dataflowId"`
	Module   schemas.RadioName `json:"module"`
	Rank     dataflow.Rank     `json:"rank"`
	Epoch    dataflow.Epoch    `json:"epoch"`
}

type welcome struct {
	Refusal string         `json:"refusal,omitempty"`
	Epoch   dataflow.Epoch `json:"epoch"`
}

// Target is one end's view of a datapath.
type Target struct {
	Protocol schemas.MultipathProtocol
	DSCP     schemas.DSCP
	TLS      *tls.Config
}

func (t Target) security() *tls.Config {
	config := t.TLS.Clone()
	config.NextProtos, config.SessionTicketsDisabled = []string{alpn}, true
	return config
}

// mark sets the DSCP. An IPv6 socket may carry IPv4 too.
func (t Target) mark(network, _ string, raw syscall.RawConn) error {
	err := ippath.SetDSCP(raw, netip.IPv4Unspecified(), t.DSCP)
	switch {
	case err != nil || strings.HasSuffix(network, "4"):
		return err
	case t.Protocol == schemas.ProtocolMPTCP:
		return hostnet.MarkSocket(raw, t.DSCP)
	}
	return ippath.SetDSCP(raw, netip.IPv6Unspecified(), t.DSCP)
}

func (t Target) listenUDP(address string, shared bool) (*bundler, error) {
	conn, err := (&net.ListenConfig{Control: t.mark}).ListenPacket(context.Background(), "udp", address)
	if err != nil {
		return nil, err
	}
	udp := conn.(*net.UDPConn)
	// The kernel grants what it may.
	_, _ = udp.SetReadBuffer(socketBuffer), udp.SetWriteBuffer(socketBuffer)
	return newBundler(udp, shared), nil
}

// Dial opens a datapath from a local address, and returns it with the gateway's epoch.
func Dial(ctx context.Context, target Target, local netip.Addr, gateway netip.AddrPort, hello Hello) (dataflow.Carrier, dataflow.Epoch, error) {
	ctx, cancel := context.WithTimeout(ctx, HandshakeTime)
	defer cancel()
	dial := dialStream
	if target.Protocol == schemas.ProtocolQUIC {
		dial = dialQUIC
	}
	pending, err := dial(ctx, target, local, gateway)
	if err != nil {
		return nil, 0, err
	}
	stop := context.AfterFunc(ctx, pending.abort)
	var answer welcome
	if err = writeMessage(pending.greeting, hello); err == nil {
		answer, err = readMessage[welcome](pending.greeting)
	}
	if answer.Refusal != "" {
		err = fmt.Errorf("%w: %.200q", ErrRefused, answer.Refusal)
	}
	if !stop() || err != nil {
		pending.abort()
		return nil, 0, errors.Join(err, ctx.Err())
	}
	carrier, err := pending.finish()
	return carrier, answer.Epoch, err
}

// opening is a connection that is secured but not yet greeted.
type opening struct {
	greeting io.ReadWriter
	peer     *x509.Certificate
	abort    func()
	finish   func() (dataflow.Carrier, error)
}

// appendRecord puts a length before a message or a frame on a stream.
func appendRecord(buffer, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(buffer, uint16(len(data))), data...)
}

// recordRoom holds any record.
type recordRoom [dataflow.MaxFrame]byte

func readRecord(r io.Reader, room *recordRoom) ([]byte, error) {
	if _, err := io.ReadFull(r, room[:2]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint16(room[:])
	if size > dataflow.MaxFrame {
		return nil, fmt.Errorf("a record of %d bytes is too long", size)
	}
	_, err := io.ReadFull(r, room[:size])
	return room[:size], err
}

func writeMessage[T any](w io.Writer, message T) error {
	data, err := json.Marshal(message)
	if err == nil {
		_, err = w.Write(appendRecord(nil, data))
	}
	return err
}

func readMessage[T any](r io.Reader) (message T, err error) {
	data, err := readRecord(r, new(recordRoom))
	if err == nil {
		err = json.Unmarshal(data, &message)
	}
	return message, err
}
