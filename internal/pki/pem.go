package pki

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
)

const maxFileSize = 4 << 20

// ReadPEM returns the blocks of a file. It passes over a byte-order mark.
func ReadPEM(path string) (blocks []*pem.Block, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, maxFileSize)
	}
	return Blocks(data), err
}

// Blocks splits PEM text.
func Blocks(data []byte) (blocks []*pem.Block) {
	for block, rest := pem.Decode(bytes.TrimPrefix(data, []byte("\ufeff"))); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	return blocks
}

// ReadCertificates returns those of a file, in its order. There is at least one.
func ReadCertificates(path string) (chain []*x509.Certificate, err error) {
	blocks, err := ReadPEM(path)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if block.Type != CertificateBlock {
			continue
		}
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		chain = append(chain, cert)
	}
	if len(chain) == 0 {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return chain, nil
}

// The types of PEM block that this project writes.
const (
	CertificateBlock = "CERTIFICATE"
	RequestBlock     = "CERTIFICATE REQUEST"
	keyBlock         = "PRIVATE KEY"
)

// ReadKey returns the private key of a file.
func ReadKey(path string) (crypto.Signer, error) {
	blocks, err := ReadPEM(path)
	if err != nil {
		return nil, err
	}
	key, err := KeyIn(blocks)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// KeyIn finds a private key in PKCS #8, SEC 1 or PKCS #1.
func KeyIn(blocks []*pem.Block) (crypto.Signer, error) {
	for _, block := range blocks {
		if block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
			return nil, errors.New("the key is under a passphrase, which `openssl pkey` removes")
		}
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(crypto.Signer); ok {
			return key, nil
		} else if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
			return key, nil
		} else if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
			return key, nil
		}
	}
	return nil, errors.New("there is no PEM private key")
}

// Holds reports whether a key is the one that a certificate is for.
func Holds(key crypto.Signer, cert *x509.Certificate) bool {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && public.Equal(cert.PublicKey)
}

// Request makes a certificate request in DER. Each host is a DNS name or an IP address.
func Request(key crypto.Signer, commonName string, hosts []string) ([]byte, error) {
	request := &x509.CertificateRequest{Subject: pkix.Name{CommonName: commonName}}
	request.DNSNames, request.IPAddresses = splitHosts(hosts)
	return x509.CreateCertificateRequest(rand.Reader, request, key)
}

func splitHosts(hosts []string) (names []string, addresses []net.IP) {
	for _, host := range hosts {
		if address := net.ParseIP(host); address != nil {
			addresses = append(addresses, address)
		} else {
			names = append(names, host)
		}
	}
	return names, addresses
}

// Encode writes one PEM block for each content.
func Encode(kind string, contents ...[]byte) (text []byte) {
	for _, der := range contents {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})...)
	}
	return text
}
