package keystore

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"math/big"

	"github.com/google/go-tpm/tpm2"
)

func signingKey(attributes tpm2.TPMAObject, point tpm2.TPMSECCPoint) tpm2.TPMTPublic {
	attributes.SignEncrypt = true
	return tpm2.TPMTPublic{
		Type: tpm2.TPMAlgECC, NameAlg: tpm2.TPMAlgSHA256, ObjectAttributes: attributes, Unique: tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, &point),
		Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgECC, &tpm2.TPMSECCParms{CurveID: tpm2.TPMECCNistP256}),
	}
}

func (t *tpm) generate() (storedKey, error) {
	attributes, auth := chipOnly, authOf(randomKey())
	attributes.SensitiveDataOrigin = true
	object, err := t.create(signingKey(attributes, tpm2.TPMSECCPoint{}), auth, nil)
	return storedKey{Wrapped: &object, Auth: auth}, err
}

func (t *tpm) take(private crypto.Signer) (storedKey, error) {
	key, ok := private.(*ecdsa.PrivateKey)
	if !ok || key.Curve != elliptic.P256() {
		return storedKey{}, errors.New("a TPM keystore takes only P-256 keys")
	}
	scalar, scalarErr := key.Bytes()
	point, pointErr := key.PublicKey.Bytes()
	if err := errors.Join(scalarErr, pointErr); err != nil {
		return storedKey{}, err
	}
	x, y := point[1:1+len(scalar)], point[1+len(scalar):]
	// With no policy to satisfy, an object cannot be duplicated out again.
	public := tpm2.New2B(signingKey(tpm2.TPMAObject{UserWithAuth: true, NoDA: true}, tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: x}, Y: tpm2.TPM2BECCParameter{Buffer: y}}))
	stored := storedKey{Wrapped: &tpmObject{Public: public.Bytes()}, Auth: authOf(randomKey())}
	sensitive := tpm2.Marshal(tpm2.New2B(tpm2.TPMTSensitive{
		SensitiveType: tpm2.TPMAlgECC, AuthValue: tpm2.TPM2BAuth{Buffer: stored.Auth},
		Sensitive: tpm2.NewTPMUSensitiveComposite(tpm2.TPMAlgECC, &tpm2.TPM2BECCParameter{Buffer: scalar}),
	}))
	err := t.use(func(c *chip) error {
		if err := c.loadRoot(); err != nil {
			return err
		}
		imported, err := tpm2.Import{ParentHandle: c.root, ObjectPublic: public, Duplicate: tpm2.TPM2BPrivate{Buffer: sensitive}}.Execute(c)
		if err == nil {
			stored.Wrapped.Private = imported.OutPrivate.Buffer
		}
		return err
	})
	return stored, err
}

func (t *tpm) signer(key storedKey) (crypto.Signer, error) {
	wrapped := tpm2.BytesAs2B[tpm2.TPMTPublic](key.Wrapped.Public)
	area, err := wrapped.Contents()
	if err != nil {
		return nil, err
	}
	public, err := tpm2.Pub(*area)
	return &tpmSigner{tpm: t, key: key, public: public}, err
}

type tpmSigner struct {
	tpm    *tpm
	key    storedKey
	public crypto.PublicKey
	// saved spares a handshake the slow derivation of the root key. tpmTurn guards it and name.
	saved *tpm2.TPMSContext
	name  tpm2.TPM2BName
}

func (s *tpmSigner) Public() crypto.PublicKey { return s.public }

func (s *tpmSigner) load(c *chip) (tpm2.TPMHandle, error) {
	if s.saved != nil {
		// A reset of the chip makes a saved context void.
		if restored, err := (tpm2.ContextLoad{Context: *s.saved}).Execute(c); err == nil {
			c.loaded = append(c.loaded, restored.LoadedHandle)
			return restored.LoadedHandle, nil
		}
	}
	loaded, err := c.load(*s.key.Wrapped)
	if err != nil {
		return 0, err
	}
	saved, err := tpm2.ContextSave{SaveHandle: loaded.Handle}.Execute(c)
	if err == nil {
		s.saved, s.name = &saved.Context, loaded.Name
	}
	return loaded.Handle, err
}

func (s *tpmSigner) Sign(_ io.Reader, digest []byte, options crypto.SignerOpts) (der []byte, err error) {
	if options.HashFunc() != crypto.SHA256 {
		return nil, fmt.Errorf("a TPM key signs with SHA-256, not with %v", options.HashFunc())
	}
	err = s.tpm.use(func(c *chip) error {
		handle, err := s.load(c)
		if err != nil {
			return err
		}
		signed, err := tpm2.Sign{
			KeyHandle: tpm2.AuthHandle{Handle: handle, Name: s.name, Auth: tpm2.HMAC(tpm2.TPMAlgSHA256, 16, tpm2.Auth(s.key.Auth))},
			Digest:    tpm2.TPM2BDigest{Buffer: digest}, Validation: tpm2.TPMTTKHashCheck{Tag: tpm2.TPMSTHashCheck, Hierarchy: tpm2.TPMRHNull},
			InScheme: tpm2.TPMTSigScheme{Scheme: tpm2.TPMAlgECDSA, Details: tpm2.NewTPMUSigScheme(tpm2.TPMAlgECDSA, &tpm2.TPMSSchemeHash{HashAlg: tpm2.TPMAlgSHA256})},
		}.Execute(c)
		if err != nil {
			return err
		}
		pair, err := signed.Signature.Signature.ECDSA()
		if err == nil {
			der, err = asn1.Marshal(struct{ R, S *big.Int }{new(big.Int).SetBytes(pair.SignatureR.Buffer), new(big.Int).SetBytes(pair.SignatureS.Buffer)})
		}
		return err
	})
	return der, err
}
