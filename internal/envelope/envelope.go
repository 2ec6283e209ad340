// Package envelope signs a profile for its way to a gateway, as a compact JWS (RFC 7515).
package envelope

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"

	"github.com/frmcs/frmcs/internal/pki"
)

const (
	// MaxSize holds the largest profile in base64.
	MaxSize = 6 << 20
	// kind names the format and its version, and keeps a signature for another purpose from passing.
	kind = "frmcs-profile-1"
)

var algorithms = []jose.SignatureAlgorithm{jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.RS256}

// Signed is a profile with its signature.
type Signed string

// Sign wraps a profile in JSON.
func Sign(profile []byte, key crypto.Signer) (Signed, error) {
	opaque := cryptosigner.Opaque(key)
	usable := slices.DeleteFunc(slices.Clone(opaque.Algs()), func(a jose.SignatureAlgorithm) bool { return !slices.Contains(algorithms, a) })
	if len(usable) == 0 {
		return "", errors.New("the key is not for ECDSA, Ed25519 or RSA")
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: usable[0], Key: opaque}, (&jose.SignerOptions{}).WithType(kind))
	if err != nil {
		return "", err
	}
	signature, err := signer.Sign(profile)
	if err != nil {
		return "", err
	}
	compact, err := signature.CompactSerialize()
	return Signed(compact), err
}

// Open returns the profile, if one of the signers has signed it.
func (s Signed) Open(signers []crypto.PublicKey) ([]byte, error) {
	signature, err := jose.ParseSignedCompact(strings.TrimSpace(string(s)), algorithms)
	if err != nil || signature.Signatures[0].Protected.ExtraHeaders[jose.HeaderType] != kind {
		return nil, errors.New("it is not a signed profile of a format that this release reads")
	}
	for _, key := range signers {
		if profile, err := signature.Verify(key); err == nil {
			return profile, nil
		}
	}
	return nil, errors.New("its signature is not from one of management.signers")
}

// ReadSigners reads certificates and public keys in PEM. A certificate only carries its key: its dates and its CA do not count.
func ReadSigners(path string) (keys []crypto.PublicKey, err error) {
	blocks, err := pki.ReadPEM(path)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			keys = append(keys, cert.PublicKey)
		} else if key, err := x509.ParsePKIXPublicKey(block.Bytes); err == nil {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no certificate or public key in PEM", path)
	}
	return keys, nil
}
