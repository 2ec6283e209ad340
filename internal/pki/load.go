// Package pki loads certificates, and issues them for labs and tests.
package pki

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"time"

	"golang.org/x/crypto/ocsp"
)

// Pool reads trusted certificates from a PEM file.
func Pool(path string) (*x509.CertPool, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the CA certificate: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(bytes.TrimPrefix(data, []byte("\ufeff"))) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// Trusting is a client's TLS settings for servers under one CA.
func Trusting(caPath string) (*tls.Config, error) {
	pool, err := Pool(caPath)
	if err != nil {
		return nil, err
	}
	return &tls.Config{RootCAs: pool, MinVersion: tls.VersionTLS12, VerifyConnection: HeedStaple}, nil
}

// Presenting is TLS 1.3 settings with a certificate of one's own.
func Presenting(certPath, keyPath string) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(certPath, keyPath)
	if err != nil {
		return nil, fmt.Errorf("load the certificate %s: %w", certPath, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}, nil
}

// HeedStaple refuses a server that staples its own revocation (RFC 6066 section 8).
func HeedStaple(state tls.ConnectionState) error {
	if len(state.OCSPResponse) == 0 || len(state.VerifiedChains) == 0 || len(state.VerifiedChains[0]) < 2 {
		return nil
	}
	chain := state.VerifiedChains[0]
	if response, err := ocsp.ParseResponseForCert(state.OCSPResponse, chain[0], nil); err == nil && response.Status == ocsp.Revoked {
		return fmt.Errorf("the server's certificate was revoked on %s", response.RevokedAt.Format(time.DateOnly))
	}
	return nil
}

// Names are the identities that a certificate vouches for: its common name, DNS names and URIs.
func Names(cert *x509.Certificate) []string {
	names := append([]string{cert.Subject.CommonName}, cert.DNSNames...)
	for _, uri := range cert.URIs {
		names = append(names, uri.String())
	}
	return names
}
