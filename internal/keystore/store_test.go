package keystore

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func saying(passphrase string) Passphrase { return func() (string, error) { return passphrase, nil } }

func newStore(t *testing.T, tpmPath string) *Store {
	s := At(filepath.Join(t.TempDir(), "keystore.json"), saying("first"))
	require.NoError(t, s.Create(tpmPath))
	return s
}

func requireSigns(t *testing.T, signer crypto.Signer, public crypto.PublicKey) {
	t.Helper()
	digest := sha256.Sum256([]byte("a handshake"))
	for range 2 {
		signature, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
		require.NoError(t, err)
		require.True(t, ecdsa.VerifyASN1(public.(*ecdsa.PublicKey), digest[:], signature))
	}
}

// holdsToItsContract is what each back end must do.
func holdsToItsContract(t *testing.T, s *Store) {
	const password = "pässword with spaces"
	imported, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	require.NoError(t, s.SetPassword("etcs.sip", password))
	require.NoError(t, s.Import("api", imported))
	generated, err := s.Generate("api")
	require.NoError(t, err)
	require.ErrorContains(t, s.Create(""), "exists already")

	require.NoError(t, s.ChangePassphrase(saying("second")))
	_, err = s.List()
	require.ErrorContains(t, err, "the passphrase is wrong")
	s = At(s.path, saying("second"))
	read, err := s.Password("etcs.sip")
	require.NoError(t, err)
	require.Equal(t, password, read)
	signers, err := s.Signers("api")
	require.NoError(t, err)
	require.Len(t, signers, 2)
	requireSigns(t, signers[0], generated.Public())
	requireSigns(t, signers[1], imported.Public())
	_, err = x509.MarshalPKCS8PrivateKey(signers[1])
	require.Error(t, err, "a signer is not the key")

	_, err = s.Password("api")
	require.ErrorContains(t, err, "is a key, not a password")
	require.ErrorContains(t, s.SetPassword("api", "over a key"), "is a key, not a password")
	require.NoError(t, s.Remove("etcs.sip"))
	_, err = s.Password("etcs.sip")
	require.ErrorIs(t, err, ErrAbsent)
	require.ErrorContains(t, s.SetPassword("../name", "x"), "must be up to 128 letters")
}

func TestTheFileHoldsToTheContract(t *testing.T) { holdsToItsContract(t, newStore(t, "")) }

func TestNoChangeToTheFileGoesUnnoticed(t *testing.T) {
	s := newStore(t, "")
	require.NoError(t, s.SetPassword("visible-name", "visible-password"))
	good, err := os.ReadFile(s.path)
	require.NoError(t, err)
	require.NotContains(t, string(good), "visible")
	for i := 0; i < len(good); i += 7 {
		changed := slices.Clone(good)
		changed[i] ^= 1
		require.NoError(t, os.WriteFile(s.path, changed, 0o600))
		// The last digit of base64 has bits to spare.
		if password, err := s.Password("visible-name"); err == nil {
			require.Equal(t, "visible-password", password)
			require.Contains(t, string(good[i:min(i+2, len(good))]), "=", "byte %d", i)
		}
	}
	require.NoError(t, os.WriteFile(s.path, []byte(`{"format": 2}`), 0o600))
	_, err = s.List()
	require.ErrorContains(t, err, "has format 2, and this release reads format 1")
}

func TestWritersSideBySideLoseNothing(t *testing.T) {
	const writers = 8
	s := newStore(t, "")
	var group errgroup.Group
	for i := range writers {
		group.Go(func() error { return At(s.path, saying("first")).SetPassword(Name(strconv.Itoa(i)), "x") })
	}
	require.NoError(t, group.Wait())
	list, err := s.List()
	require.NoError(t, err)
	require.Len(t, list, writers)
}

// The file is never written anew: every later release must open it.
func TestAKeystoreOfFormat1Opens(t *testing.T) {
	s := At("testdata/format-1.json", saying("format one"))
	password, err := s.Password("etcs.sip")
	require.NoError(t, err)
	require.Equal(t, "an example", password)
	signers, err := s.Signers("api")
	require.NoError(t, err)
	requireSigns(t, signers[0], signers[0].Public())
}
