// Package keystore holds a node's passwords and private keys (TS 103 765-3 5.3) in one encrypted file, whose key comes from
// a passphrase or from a TPM 2.0. A private key is never handed out: the store signs with it.
package keystore

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/gofrs/flock"
)

// Passphrase is asked for whenever the store meets a file that it has not unlocked.
type Passphrase func() (string, error)

// Store is safe for concurrent use, also beside other processes. It reads its file at each use.
type Store struct {
	path       string
	passphrase Passphrase

	mu sync.Mutex
	// key opens a file whose header is unlocked.
	unlocked, key []byte
}

// At is the store in a file. It reads nothing yet.
func At(path string, passphrase Passphrase) *Store { return &Store{path: path, passphrase: passphrase} }

// Create makes the file. With the path of a TPM's device or socket, only that TPM can ever open it.
func (s *Store) Create(tpmPath string) error {
	return s.exclusively(func() error {
		if _, err := os.Lstat(s.path); !errors.Is(err, fs.ErrNotExist) {
			return cmp.Or(err, fmt.Errorf("%s exists already", s.path))
		}
		h := header{Format: format}
		if tpmPath != "" {
			h.TPM = &tpm{Path: tpmPath}
		}
		return s.rekey(h, s.passphrase, map[Name]entry{})
	})
}

// ChangePassphrase encrypts the content anew.
func (s *Store) ChangePassphrase(next Passphrase) error {
	return s.exclusively(func() error {
		c, err := s.read()
		if err != nil {
			return err
		}
		return s.rekey(c.header, next, c.entries)
	})
}

func (s *Store) rekey(h header, passphrase Passphrase, entries map[Name]entry) error {
	text, err := passphrase()
	if err != nil {
		return err
	}
	h.Stretch = newStretching()
	key, err := h.backEnd().newContentKey(h.Stretch.apply(text))
	if err != nil {
		return err
	}
	return writeFile(s.path, h, key, entries)
}

// content is a file that has been opened.
type content struct {
	header
	key     []byte
	entries map[Name]entry
}

func (s *Store) read() (content, error) {
	f, err := readFile(s.path)
	if err != nil {
		return content{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := content{header: f.header, key: s.key}
	if !bytes.Equal(s.unlocked, f.bytes()) {
		var text string
		if text, err = s.passphrase(); err == nil {
			c.key, err = f.backEnd().contentKey(f.Stretch.apply(text))
		}
	}
	if err == nil {
		c.entries, err = f.open(c.key)
	}
	if err != nil {
		return content{}, fmt.Errorf("open the keystore %s: %w", s.path, err)
	}
	s.unlocked, s.key = f.bytes(), c.key
	return c, nil
}

func (s *Store) change(edit func(content) error) error {
	return s.exclusively(func() error {
		c, err := s.read()
		if err == nil {
			err = edit(c)
		}
		if err != nil {
			return err
		}
		return writeFile(s.path, c.header, c.key, c.entries)
	})
}

// exclusively keeps two writers from losing each other's change.
func (s *Store) exclusively(work func() error) error {
	lock := flock.New(s.path + ".lock")
	if err := lock.Lock(); err != nil {
		return fmt.Errorf("lock the keystore: %w", err)
	}
	return errors.Join(work(), lock.Unlock())
}
