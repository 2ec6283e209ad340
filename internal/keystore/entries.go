package keystore

import (
	"crypto"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"
)

const (
	// MaxPasswordSize is in bytes.
	MaxPasswordSize = 4096
	maxEntries      = 10000
	// keysKept lets a certificate go on with its key while the next is being issued.
	keysKept = 4
)

// Name is what follows keystore: in a profile.
type Name string

var validName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,128}$`)

// ErrAbsent means that the store has no entry of a name.
var ErrAbsent = errors.New("`frmcsctl credential import` or `generate` adds it")

// Kind is what an entry holds.
type Kind string

// The kinds of entry.
const (
	PasswordKind Kind = "password"
	KeyKind      Kind = "key"
)

type entry struct {
	Changed  time.Time `json:"changed"`
	Password []byte    `json:"password,omitempty"`
	// Keys has the newest first.
	Keys []storedKey `json:"keys,omitempty"`
}

func (e entry) kind() Kind {
	if len(e.Keys) > 0 {
		return KeyKind
	}
	return PasswordKind
}

// Entry is what may be shown of one.
type Entry struct {
	Name    Name      `json:"name"`
	Kind    Kind      `json:"kind"`
	Changed time.Time `json:"changed"`
}

// List is ordered by name.
func (s *Store) List() ([]Entry, error) {
	c, err := s.read()
	list := []Entry{}
	for _, name := range slices.Sorted(maps.Keys(c.entries)) {
		list = append(list, Entry{name, c.entries[name].kind(), c.entries[name].Changed})
	}
	return list, err
}

func (s *Store) find(c content, name Name, kind Kind) (entry, error) {
	switch found, there := c.entries[name]; {
	case !there:
		return entry{}, fmt.Errorf("the keystore %s has no %q: %w", s.path, name, ErrAbsent)
	case kind != "" && found.kind() != kind:
		return entry{}, fmt.Errorf("%s in the keystore %s is a %s, not a %s", name, s.path, found.kind(), kind)
	default:
		return found, nil
	}
}

func (s *Store) put(name Name, kind Kind, edit func(backEnd, *entry) error) error {
	if !validName.MatchString(string(name)) {
		return fmt.Errorf("the name %.140q must be up to 128 letters, digits and . _ -", name)
	}
	return s.change(func(c content) error {
		e, err := s.find(c, name, kind)
		switch {
		case err != nil && !errors.Is(err, ErrAbsent):
			return err
		case err != nil && len(c.entries) >= maxEntries:
			return fmt.Errorf("the keystore has its limit of %d entries", maxEntries)
		}
		e.Changed = time.Now().UTC().Truncate(time.Second)
		err = edit(c.backEnd(), &e)
		c.entries[name] = e
		return err
	})
}

// Remove deletes an entry of any kind.
func (s *Store) Remove(name Name) error {
	return s.change(func(c content) error {
		_, err := s.find(c, name, "")
		delete(c.entries, name)
		return err
	})
}

// SetPassword adds a password, or replaces it.
func (s *Store) SetPassword(name Name, password string) error {
	if password == "" || len(password) > MaxPasswordSize {
		return fmt.Errorf("the password is empty or longer than %d bytes", MaxPasswordSize)
	}
	return s.put(name, PasswordKind, func(_ backEnd, e *entry) error {
		e.Password = []byte(password)
		return nil
	})
}

// Password reads one.
func (s *Store) Password(name Name) (string, error) {
	c, err := s.read()
	if err != nil {
		return "", err
	}
	e, err := s.find(c, name, PasswordKind)
	return string(e.Password), err
}

// Generate makes a P-256 key, which becomes the newest of its name.
func (s *Store) Generate(name Name) (crypto.Signer, error) { return s.addKey(name, backEnd.generate) }

// Import does the same with a key that was made elsewhere.
func (s *Store) Import(name Name, private crypto.Signer) error {
	_, err := s.addKey(name, func(b backEnd) (storedKey, error) { return b.take(private) })
	return err
}

func (s *Store) addKey(name Name, obtain func(backEnd) (storedKey, error)) (signer crypto.Signer, err error) {
	err = s.put(name, KeyKind, func(b backEnd, e *entry) error {
		key, err := obtain(b)
		if err == nil {
			e.Keys = append([]storedKey{key}, e.Keys[:min(len(e.Keys), keysKept-1)]...)
			signer, err = b.signer(key)
		}
		return err
	})
	return signer, err
}

// Signers stand for the keys of a name, the newest first.
func (s *Store) Signers(name Name) ([]crypto.Signer, error) {
	c, err := s.read()
	if err != nil {
		return nil, err
	}
	e, err := s.find(c, name, KeyKind)
	signers := make([]crypto.Signer, len(e.Keys))
	for i := 0; i < len(signers) && err == nil; i++ {
		signers[i], err = c.backEnd().signer(e.Keys[i])
	}
	return signers, err
}
