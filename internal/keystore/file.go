package keystore

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/crypto/argon2"

	"github.com/frmcs/frmcs/internal/durable"
)

const (
	format = 1
	// maxFileSize holds the most entries, each of the largest size.
	maxFileSize = 128 << 20
)

// header says how to get the key of the content. The content's seal covers it too.
type header struct {
	Format  int        `json:"format"`
	Stretch stretching `json:"argon2id"`
	TPM     *tpm       `json:"tpm,omitempty"`
}

type file struct {
	header
	// Content is the entries as JSON, under AES-256-GCM with the nonce in front.
	Content []byte `json:"content"`
}

// stretching is the cost of trying one passphrase (RFC 9106).
type stretching struct {
	Salt   []byte `json:"salt"`
	Passes uint32 `json:"passes"`
	KiB    uint32 `json:"kib"`
}

func newStretching() stretching { return stretching{Salt: randomKey(), Passes: 3, KiB: 16 << 10} }

func (s stretching) isSane() bool {
	return s.Passes >= 1 && s.Passes <= 16 && s.KiB >= 8 && s.KiB <= 256<<10
}

func (s stretching) apply(passphrase string) []byte {
	return argon2.IDKey([]byte(passphrase), s.Salt, s.Passes, s.KiB, 1, keySize)
}

const keySize = 32

func randomKey() []byte {
	key := make([]byte, keySize)
	rand.Read(key)
	return key
}

func (h header) backEnd() backEnd {
	if h.TPM != nil {
		return h.TPM
	}
	return software{}
}

func (h header) bytes() []byte {
	// It has only numbers, text and bytes.
	data, _ := json.Marshal(h)
	return data
}

func readFile(path string) (f file, err error) {
	source, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return f, fmt.Errorf("there is no keystore %s: `frmcsctl credential init` makes one", path)
	} else if err != nil {
		return f, err
	}
	defer source.Close()
	switch err := json.NewDecoder(io.LimitReader(source, maxFileSize)).Decode(&f); {
	case f.Format > format:
		return f, fmt.Errorf("the keystore %s has format %d, and this release reads format %d", path, f.Format, format)
	case err != nil || f.Format != format || !f.Stretch.isSane():
		return f, fmt.Errorf("%s is damaged, or is not a keystore", path)
	}
	return f, nil
}

func cipherOf(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

var errNotOpened = errors.New("the passphrase is wrong, or the file was changed")

func (f file) open(key []byte) (entries map[Name]entry, err error) {
	aead, err := cipherOf(key)
	if err != nil {
		return nil, err
	}
	plain, err := aead.Open(nil, nil, f.Content, f.bytes())
	if err != nil {
		return nil, errNotOpened
	}
	return entries, json.Unmarshal(plain, &entries)
}

func writeFile(path string, h header, key []byte, entries map[Name]entry) error {
	aead, err := cipherOf(key)
	if err != nil {
		return err
	}
	plain, err := json.Marshal(entries)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(file{h, aead.Seal(nil, nil, plain, h.bytes())}, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(data, '\n'))
}
