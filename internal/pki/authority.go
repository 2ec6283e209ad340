package pki

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// Year is how long a certificate lasts unless its Subject says otherwise. A CA lasts ten.
const Year = 365 * 24 * time.Hour

// Authority is a CA for labs and test benches. It writes PEM files into one folder, its own key among them.
type Authority struct {
	// CertPath is the CA certificate.
	CertPath string
	dir      string
	cert     *x509.Certificate
	key      crypto.Signer
}

// Files are the paths of an issued certificate and its key.
type Files struct{ Cert, Key string }

func filesOf(dir, name string) Files {
	return Files{Cert: filepath.Join(dir, name+".crt"), Key: filepath.Join(dir, name+".key")}
}

// NewAuthority makes a CA as name.crt and name.key.
func NewAuthority(dir, name string) (*Authority, error) {
	files := filesOf(dir, name)
	key, err := newKeyFile(files.Key)
	if err != nil {
		return nil, err
	}
	template := Subject{CommonName: name, Validity: 10 * Year}.template()
	template.IsCA, template.KeyUsage, template.ExtKeyUsage = true, x509.KeyUsageCertSign|x509.KeyUsageDigitalSignature, nil
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(os.WriteFile(files.Cert, Encode(CertificateBlock, der), publicFile), os.WriteFile(filepath.Join(dir, name+indexSuffix), nil, publicFile)); err != nil {
		return nil, err
	}
	return OpenAuthority(dir, name)
}

// OpenAuthority takes up a CA that NewAuthority made.
func OpenAuthority(dir, name string) (*Authority, error) {
	files := filesOf(dir, name)
	chain, err := ReadCertificates(files.Cert)
	if err != nil {
		return nil, err
	}
	key, err := ReadKey(files.Key)
	return &Authority{CertPath: files.Cert, dir: dir, cert: chain[0], key: key}, err
}

const publicFile, privateFile = 0o644, 0o600

func newKeyFile(path string) (crypto.Signer, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return key, os.WriteFile(path, Encode(keyBlock, der), privateFile)
}

// Subject is whom a certificate is for. Each is valid for a client.
type Subject struct {
	CommonName string
	// Hosts are DNS names and IP addresses. With any, it is valid for a server too.
	Hosts []string
	// Key is the subject's public key. Without one, a key is made and written beside the certificate.
	Key crypto.PublicKey
	// Responder is the URL of an OCSP responder.
	Responder string
	Validity  time.Duration
}

func (s Subject) template() *x509.Certificate {
	now := time.Now()
	cert := &x509.Certificate{
		Subject: pkix.Name{CommonName: s.CommonName}, NotBefore: now.Add(-time.Hour), NotAfter: now.Add(cmp.Or(s.Validity, Year)), BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if cert.DNSNames, cert.IPAddresses = splitHosts(s.Hosts); len(s.Hosts) > 0 {
		cert.ExtKeyUsage = append(cert.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	if s.Responder != "" {
		cert.OCSPServer = []string{s.Responder}
	}
	return cert
}

// Issue writes file.crt and file.key, valid for clients and, at the given addresses, its name and localhost, for servers.
func (a *Authority) Issue(file, commonName string, addresses ...netip.Addr) (Files, error) {
	subject := Subject{CommonName: commonName}
	for _, addr := range addresses {
		subject.Hosts = append(subject.Hosts, addr.String())
	}
	if len(addresses) > 0 {
		subject.Hosts = append(subject.Hosts, "localhost", commonName)
	}
	return a.IssueTo(file, subject)
}

// IssueTo writes file.crt and, if the subject brings no key, file.key.
func (a *Authority) IssueTo(file string, subject Subject) (Files, error) {
	files := filesOf(a.dir, file)
	if files.Cert == a.CertPath {
		return files, fmt.Errorf("%s is the CA's own certificate", files.Cert)
	}
	if subject.Key != nil {
		files.Key = ""
	} else if key, err := newKeyFile(files.Key); err != nil {
		return files, err
	} else {
		subject.Key = key.Public()
	}
	der, err := x509.CreateCertificate(rand.Reader, subject.template(), a.cert, subject.Key, a.key)
	if err == nil {
		err = a.record(der)
	}
	if err != nil {
		return files, err
	}
	return files, os.WriteFile(files.Cert, Encode(CertificateBlock, der), publicFile)
}
