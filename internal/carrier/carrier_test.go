package carrier

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func newFlow(t *testing.T, atGateway bool) (*dataflow.Flow, chan []byte) {
	delivered := make(chan []byte, 10)
	flow := dataflow.New(dataflow.Config{
		AtGateway: atGateway, Changed: func(string, machines.PathState) {}, Deliver: func(buf []byte) { delivered <- bytes.Clone(buf[dataflow.Headroom:]) },
	})
	t.Cleanup(flow.Close)
	return flow, delivered
}

// gateway admits the client named train, and nobody else.
type gateway struct {
	*Listener
	at        netip.AddrPort
	ca        *pki.Authority
	flow      *dataflow.Flow
	delivered chan []byte
}

func newGateway(t *testing.T, protocol schemas.MultipathProtocol) *gateway {
	g := &gateway{}
	var err error
	g.ca, err = pki.NewAuthority(t.TempDir(), "ca")
	require.NoError(t, err)
	files, err := g.ca.Issue("gateway", "gateway", loopback)
	require.NoError(t, err)
	security, err := certificate.Server(files.Cert, files.Key, g.ca.CertPath)
	require.NoError(t, err)
	g.flow, g.delivered = newFlow(t, true)
	g.Listener = &Listener{Target: Target{Protocol: protocol, TLS: security}, Refused: new(atomic.Uint64), Admit: func(client *x509.Certificate, _ Hello) (*dataflow.Flow, error) {
		if client.Subject.CommonName != "train" {
			return nil, errors.New("not yours")
		}
		return g.flow, nil
	}}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	g.at = netip.MustParseAddrPort(free.Addr().String())
	require.NoError(t, free.Close())
	require.NoError(t, g.Start(t.Context(), g.at.String()))
	return g
}

func (g *gateway) identity(t *testing.T, issuer *pki.Authority, name string) *tls.Config {
	files, err := issuer.Issue(name, name)
	require.NoError(t, err)
	config, err := rest.MutualTLS(g.ca.CertPath, files.Cert, files.Key)
	require.NoError(t, err)
	config.ServerName = "gateway"
	return config
}

func (g *gateway) dial(t *testing.T, config *tls.Config) (dataflow.Carrier, dataflow.Epoch, error) {
	return Dial(t.Context(), Target{Protocol: g.Protocol, TLS: config}, loopback, g.at, Hello{Module: "radio", Epoch: 1})
}

func TestOnlyItsClientOpensADatapathAndAFullPacketPasses(t *testing.T) {
	for _, protocol := range []schemas.MultipathProtocol{schemas.ProtocolQUIC, schemas.ProtocolMPTCP, schemas.ProtocolTunnel} {
		t.Run(string(protocol), func(t *testing.T) {
			g := newGateway(t, protocol)
			stranger, err := pki.NewAuthority(t.TempDir(), "ca")
			require.NoError(t, err)
			anonymous := g.identity(t, g.ca, "train")
			anonymous.Certificates = nil
			for _, config := range []*tls.Config{anonymous, g.identity(t, stranger, "train")} {
				_, _, err := g.dial(t, config)
				require.Error(t, err)
			}
			_, _, err = g.dial(t, g.identity(t, g.ca, "another"))
			require.ErrorIs(t, err, ErrRefused)
			require.Empty(t, g.flow.Status().Paths)

			conn, epoch, err := g.dial(t, g.identity(t, g.ca, "train"))
			require.NoError(t, err)
			flow, delivered := newFlow(t, false)
			flow.Attach("radio", 0, epoch, conn)
			packet := bytes.Repeat([]byte{7}, dataflow.MTU)
			flow.Send(packet)
			require.Equal(t, packet, <-g.delivered)
			g.flow.Send(packet)
			require.Equal(t, packet, <-delivered)
		})
	}
}

func TestATunnelTakesNoForgedOrRepeatedDatagram(t *testing.T) {
	g := newGateway(t, schemas.ProtocolTunnel)
	conn, _, err := g.dial(t, g.identity(t, g.ca, "train"))
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.Send([]byte("a frame")))
	// The copy must not overtake it.
	conn.(*tunnel).port.socket.flush()
	genuine := conn.(*tunnel).datagram
	renumbered := bytes.Clone(genuine)
	renumbered[tunnelHeaderSize-1]++

	other, err := net.Dial("udp", g.at.String())
	require.NoError(t, err)
	defer other.Close()
	for _, datagram := range [][]byte{genuine, renumbered, genuine[:10], make([]byte, 100)} {
		_, err := other.Write(datagram)
		require.NoError(t, err)
	}
	require.Eventually(t, func() bool { return g.Refused.Load() == 4 }, time.Minute, time.Millisecond)
	_, err = conn.Receive()
	require.NoError(t, err, "the gateway still sends to the client")
}
