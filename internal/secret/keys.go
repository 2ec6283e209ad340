package secret

import (
	"crypto"
	"sync"

	"github.com/frmcs/frmcs/internal/keystore"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
)

var (
	storesMu sync.Mutex
	// stores are kept because unlocking one is slow on purpose.
	stores = map[schemas.Keystore]*keystore.Store{}
)

// Store is a keystore whose passphrase is behind a reference.
func Store(at schemas.Keystore) *keystore.Store {
	storesMu.Lock()
	defer storesMu.Unlock()
	if stores[at] == nil {
		stores[at] = keystore.At(at.Path, func() (string, error) { return Read(at.Unlock) })
	}
	return stores[at]
}

// Keys returns the keys behind the path of a PEM file or a reference to a keystore, the newest first.
func Keys(ref string) ([]crypto.Signer, error) {
	if at, name, ok := schemas.InKeystore(ref); ok {
		return Store(at).Signers(keystore.Name(name))
	}
	key, err := pki.ReadKey(ref)
	return []crypto.Signer{key}, err
}
