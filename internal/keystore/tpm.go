package keystore

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"sync"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

// tpm keeps nothing in the chip. Its objects are wrapped by the storage root key, which the chip derives anew at each use.
type tpm struct {
	Path   string    `json:"path"`
	Sealed tpmObject `json:"sealed"`
}

type tpmObject struct {
	Public  []byte `json:"public"`
	Private []byte `json:"private"`
}

// tpmTurn is there because a chip has room for only three objects.
var tpmTurn sync.Mutex

// chip is an open TPM, with what was loaded into it.
type chip struct {
	transport.TPMCloser
	loaded     []tpm2.TPMHandle
	root       tpm2.NamedHandle
	rootPublic *tpm2.TPMTPublic
}

func (t *tpm) use(work func(*chip) error) error {
	tpmTurn.Lock()
	defer tpmTurn.Unlock()
	device, err := openTPM(t.Path)
	if err == nil {
		c := &chip{TPMCloser: device}
		err = work(c)
		for _, handle := range c.loaded {
			_, _ = tpm2.FlushContext{FlushHandle: handle}.Execute(c)
		}
		err = errors.Join(err, c.Close())
	}
	switch {
	case errors.Is(err, tpm2.TPMRCBadAuth), errors.Is(err, tpm2.TPMRCAuthFail):
		return errNotOpened
	case errors.Is(err, tpm2.TPMRCIntegrity):
		return fmt.Errorf("the TPM %s did not make this keystore, or has been cleared since", t.Path)
	case err != nil:
		return fmt.Errorf("the TPM %s: %w", t.Path, err)
	}
	return nil
}

func (c *chip) loadRoot() error {
	made, err := tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHOwner, InPublic: tpm2.New2B(tpm2.ECCSRKTemplate)}.Execute(c)
	if err != nil {
		return err
	}
	c.loaded, c.root = append(c.loaded, made.ObjectHandle), tpm2.NamedHandle{Handle: made.ObjectHandle, Name: made.Name}
	c.rootPublic, err = made.OutPublic.Contents()
	return err
}

// session keeps secrets off the wires to the chip.
func (c *chip) session(auth []byte, encryption tpm2.AuthOption) tpm2.Session {
	const nonceSize = 16
	return tpm2.HMAC(tpm2.TPMAlgSHA256, nonceSize, tpm2.Auth(auth), encryption, tpm2.Salted(c.root.Handle, *c.rootPublic))
}

func (c *chip) asParent() tpm2.AuthHandle {
	return tpm2.AuthHandle{Handle: c.root.Handle, Name: c.root.Name, Auth: c.session(nil, tpm2.AESEncryption(128, tpm2.EncryptIn))}
}

func (c *chip) load(object tpmObject) (tpm2.NamedHandle, error) {
	if err := c.loadRoot(); err != nil {
		return tpm2.NamedHandle{}, err
	}
	loaded, err := tpm2.Load{
		ParentHandle: c.root, InPublic: tpm2.BytesAs2B[tpm2.TPMTPublic](object.Public), InPrivate: tpm2.TPM2BPrivate{Buffer: object.Private},
	}.Execute(c)
	if err != nil {
		return tpm2.NamedHandle{}, err
	}
	c.loaded = append(c.loaded, loaded.ObjectHandle)
	return tpm2.NamedHandle{Handle: loaded.ObjectHandle, Name: loaded.Name}, nil
}

// chipOnly objects cannot be copied to another TPM. They are exempt from its lockout, which each power cut of a train would bring nearer.
var chipOnly = tpm2.TPMAObject{FixedTPM: true, FixedParent: true, UserWithAuth: true, NoDA: true}

func (t *tpm) create(template tpm2.TPMTPublic, auth, data []byte) (object tpmObject, err error) {
	sensitive := &tpm2.TPMSSensitiveCreate{UserAuth: tpm2.TPM2BAuth{Buffer: auth}, Data: tpm2.NewTPMUSensitiveCreate(&tpm2.TPM2BSensitiveData{Buffer: data})}
	err = t.use(func(c *chip) error {
		if err := c.loadRoot(); err != nil {
			return err
		}
		made, err := tpm2.Create{ParentHandle: c.asParent(), InSensitive: tpm2.TPM2BSensitiveCreate{Sensitive: sensitive}, InPublic: tpm2.New2B(template)}.Execute(c)
		if err == nil {
			object = tpmObject{made.OutPublic.Bytes(), made.OutPrivate.Buffer}
		}
		return err
	})
	return object, err
}

// authOf has no zero byte, which a TPM strips from the end of a password.
func authOf(key []byte) []byte {
	return []byte(base64.RawStdEncoding.EncodeToString(key)[:sha256.Size])
}

func (t *tpm) newContentKey(stretched []byte) (key []byte, err error) {
	key = randomKey()
	t.Sealed, err = t.create(tpm2.TPMTPublic{Type: tpm2.TPMAlgKeyedHash, NameAlg: tpm2.TPMAlgSHA256, ObjectAttributes: chipOnly}, authOf(stretched), key)
	return key, err
}

func (t *tpm) contentKey(stretched []byte) (key []byte, err error) {
	err = t.use(func(c *chip) error {
		sealed, err := c.load(t.Sealed)
		if err != nil {
			return err
		}
		auth := c.session(authOf(stretched), tpm2.AESEncryption(128, tpm2.EncryptOut))
		opened, err := tpm2.Unseal{ItemHandle: tpm2.AuthHandle{Handle: sealed.Handle, Name: sealed.Name, Auth: auth}}.Execute(c)
		if err == nil {
			key = opened.OutData.Buffer
		}
		return err
	})
	return key, err
}
