// Package pki loads certificates, and issues them for labs and tests.
package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// Pool reads trusted certificates from a PEM file.
func Pool(path string) (*x509.CertPool, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the CA certificate: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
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
	return &tls.Config{RootCAs: pool, MinVersion: tls.VersionTLS12}, nil
}

// Presenting is TLS 1.3 settings with a certificate of one's own.
func Presenting(certPath, keyPath string) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(certPath, keyPath)
	if err != nil {
		return nil, fmt.Errorf("load the certificate %s: %w", certPath, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}, nil
}

// Verifying is a server's TLS 1.3 settings that require a client certificate from a CA.
func Verifying(certPath, keyPath, caPath string) (*tls.Config, error) {
	config, err := Presenting(certPath, keyPath)
	if err == nil {
		config.ClientAuth = tls.RequireAndVerifyClientCert
		config.ClientCAs, err = Pool(caPath)
	}
	return config, err
}

// Names are the identities that a certificate vouches for: its common name, DNS names and URIs.
func Names(cert *x509.Certificate) []string {
	names := append([]string{cert.Subject.CommonName}, cert.DNSNames...)
	for _, uri := range cert.URIs {
		names = append(names, uri.String())
	}
	return names
}
