package keystore

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
)

// backEnd guards the key of the content, and the private keys.
type backEnd interface {
	// newContentKey makes one that only the stretched passphrase gives back. It may change the header.
	newContentKey(stretched []byte) ([]byte, error)
	contentKey(stretched []byte) ([]byte, error)

	generate() (storedKey, error)
	take(private crypto.Signer) (storedKey, error)
	signer(key storedKey) (crypto.Signer, error)
}

// storedKey is a private key in PKCS #8, or one that only its TPM can unwrap.
type storedKey struct {
	PKCS8   []byte     `json:"pkcs8,omitempty"`
	Wrapped *tpmObject `json:"wrapped,omitempty"`
	// Auth is what the TPM asks for before it signs with the key.
	Auth []byte `json:"auth,omitempty"`
}

// software has nothing but the passphrase.
type software struct{}

func (software) newContentKey(stretched []byte) ([]byte, error) { return stretched, nil }
func (software) contentKey(stretched []byte) ([]byte, error)    { return stretched, nil }

func (s software) generate() (storedKey, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return storedKey{}, err
	}
	return s.take(private)
}

func (software) take(private crypto.Signer) (storedKey, error) {
	der, err := x509.MarshalPKCS8PrivateKey(private)
	return storedKey{PKCS8: der}, err
}

// opaque hides a key's type, so that a caller can only sign with it.
type opaque struct{ crypto.Signer }

func (software) signer(key storedKey) (crypto.Signer, error) {
	parsed, err := x509.ParsePKCS8PrivateKey(key.PKCS8)
	if private, ok := parsed.(crypto.Signer); ok {
		return opaque{private}, nil
	}
	return nil, cmp.Or(err, errors.New("the key cannot sign"))
}
