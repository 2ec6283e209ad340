// Package certificate gives a node its own TLS certificate, from a file that may be replaced while it runs.
package certificate

import (
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/frmcs/frmcs/internal/durable"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/secret"
)

// Own is safe for concurrent use. Connections that are open keep the certificate that they began with.
type Own struct {
	path, key string

	mu      sync.Mutex
	read    fs.FileInfo
	current *tls.Certificate
}

// At takes the paths of a certificate and its key. The key may also be a reference to a keystore.
func At(path, key string) *Own { return &Own{path: path, key: key} }

// Load also checks that there is a certificate now.
func Load(path, key string) (*Own, error) {
	own := At(path, key)
	_, err := own.Current()
	return own, err
}

// Current follows the file. The last good certificate stays while the file or its key is missing, half written or wrong.
func (o *Own) Current() (*tls.Certificate, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	info, err := os.Stat(o.path)
	if err == nil && (o.read == nil || !os.SameFile(info, o.read) || !info.ModTime().Equal(o.read.ModTime()) || info.Size() != o.read.Size()) {
		var next *tls.Certificate
		if next, err = o.load(); err == nil {
			o.read, o.current = info, next
		}
	}
	if o.current == nil {
		return nil, fmt.Errorf("load the certificate %s: %w", o.path, err)
	}
	return o.current, nil
}

func (o *Own) load() (*tls.Certificate, error) {
	chain, err := pki.ReadCertificates(o.path)
	if err != nil {
		return nil, err
	}
	return o.pair(chain)
}

// Replace writes a chain in DER to the file, if the node has its key.
func (o *Own) Replace(der [][]byte) error {
	chain, err := x509.ParseCertificates(slices.Concat(der...))
	if err != nil || len(chain) == 0 {
		return cmp.Or(err, errors.New("there is no certificate"))
	}
	if _, err := o.pair(chain); err != nil {
		return fmt.Errorf("the new certificate: %w", err)
	}
	if err := os.MkdirAll(filepath.Dir(o.path), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(o.path, pki.Encode(pki.CertificateBlock, der...))
}

func (o *Own) pair(chain []*x509.Certificate) (*tls.Certificate, error) {
	keys, err := secret.Keys(o.key)
	if err != nil {
		return nil, err
	}
	index := slices.IndexFunc(keys, func(key crypto.Signer) bool { return pki.Holds(key, chain[0]) })
	if index < 0 {
		name, _, _ := strings.Cut(o.key, "?")
		return nil, fmt.Errorf("it is not for the key %s", name)
	}
	loaded := &tls.Certificate{PrivateKey: keys[index], Leaf: chain[0]}
	for _, cert := range chain {
		loaded.Certificate = append(loaded.Certificate, cert.Raw)
	}
	return loaded, nil
}

// Staple sends an OCSP response along with a certificate, unless another has replaced that. Nil sends none.
func (o *Own) Staple(leaf *x509.Certificate, response []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.current != nil && o.current.Leaf.Equal(leaf) {
		stapled := *o.current
		stapled.OCSPStaple, o.current = response, &stapled
	}
}

// Presenting is TLS 1.3 settings that show the certificate, as a server or as a client.
func (o *Own) Presenting() *tls.Config {
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return o.Current() },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return o.Current() },
	}
}

// Verifying is a server's settings that require a client certificate from a CA.
func (o *Own) Verifying(caPath string) (config *tls.Config, err error) {
	config = o.Presenting()
	config.ClientAuth = tls.RequireAndVerifyClientCert
	config.ClientCAs, err = pki.Pool(caPath)
	return config, err
}

// Server loads a certificate for a server whose clients must show one from a CA.
func Server(path, key, caPath string) (*tls.Config, error) {
	own, err := Load(path, key)
	if err != nil {
		return nil, err
	}
	return own.Verifying(caPath)
}

// Client loads a certificate to show to servers under a CA.
func Client(path, key, caPath string) (*tls.Config, error) {
	own, err := Load(path, key)
	if err != nil {
		return nil, err
	}
	config := own.Presenting()
	config.VerifyConnection = pki.HeedStaple
	config.RootCAs, err = pki.Pool(caPath)
	return config, err
}
