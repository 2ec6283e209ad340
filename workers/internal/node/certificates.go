package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/frmcs/frmcs/internal/enrolment"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/revocation"
)

// startCertificates sets up what the profile asks of TS 103 765-3 4.3.2. The checker is nil without api.ocsp.
func (n *node) startCertificates() (*revocation.Checker, error) {
	settings := n.profile.API
	if settings.ACME != nil {
		trust, err := pki.Trusting(settings.ACME.CA)
		if err != nil {
			return nil, fmt.Errorf("api.acme.ca: %w", err)
		}
		n.drivers.Enroller = &enrolment.Enroller{API: settings, Own: n.security.Own, Web: n.web(trust)}
	}
	if settings.OCSP == nil {
		return nil, nil
	}
	issuers, err := pki.ReadCertificates(settings.ClientCA)
	if err != nil {
		return nil, fmt.Errorf("api.clientCa: %w", err)
	}
	checker := revocation.New(*settings.OCSP, n.web(nil), n.log)
	n.background.Go(func() { checker.KeepStapled(n.life, n.security.Own, issuers) })
	return checker, nil
}

// web keeps no connection, because the path may be another by the next request.
func (n *node) web(trust *tls.Config) *http.Client {
	return &http.Client{Transport: &http.Transport{TLSClientConfig: trust, DialContext: n.dialHome, DisableKeepAlives: true}}
}

// dialHome tries the host's own routes, and then the radio's path to the home domain, which those do not have.
func (n *node) dialHome(ctx context.Context, network, address string) (net.Conn, error) {
	conn, hostErr := new(net.Dialer).DialContext(ctx, network, address)
	transport, _ := n.drivers.Directory.Transport()
	link, up := transport.ServingLink()
	path := link.Local
	if link.HomeRouted.Up() {
		path = link.HomeRouted
	}
	if hostErr == nil || !up || path.Table == 0 {
		return conn, hostErr
	}
	conn, radioErr := path.Dial(ctx, network, address)
	if radioErr != nil {
		return nil, errors.Join(hostErr, radioErr)
	}
	return conn, nil
}
