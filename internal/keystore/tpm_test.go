//go:build interop

package keystore

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// startTPM runs swtpm on a state folder, and returns once it takes commands.
func startTPM(t *testing.T, state, socket string) (cutPower func()) {
	_ = os.Remove(socket)
	cmd := exec.Command("swtpm", "socket", "--tpm2", "--tpmstate", "dir="+state, "--server", "type=unixio,path="+socket, "--flags", "not-need-init,startup-clear")
	require.NoError(t, cmd.Start())
	cutPower = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	t.Cleanup(cutPower)
	require.Eventually(t, func() bool { return (&tpm{Path: socket}).use((*chip).loadRoot) == nil }, time.Minute, 10*time.Millisecond)
	return cutPower
}

func TestInteropATPMHoldsToTheContract(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "tpm")
	startTPM(t, t.TempDir(), socket)
	holdsToItsContract(t, newStore(t, socket))
}

func TestInteropKeysStayWithTheirTPM(t *testing.T) {
	socket, state := filepath.Join(t.TempDir(), "tpm"), t.TempDir()
	cutPower := startTPM(t, state, socket)
	s := newStore(t, socket)
	signer, err := s.Generate("api")
	require.NoError(t, err)
	c, err := s.read()
	require.NoError(t, err)
	require.Empty(t, c.entries["api"].Keys[0].PKCS8)

	// swtpm would lock a guarded object after three.
	for range 5 {
		requireSigns(t, signer, signer.Public())
		cutPower()
		cutPower = startTPM(t, state, socket)
	}
	_, err = At(s.path, saying("first")).List()
	require.NoError(t, err)

	cutPower()
	startTPM(t, t.TempDir(), socket)
	_, err = At(s.path, saying("first")).List()
	require.ErrorContains(t, err, "did not make this keystore")
	_, err = signer.Sign(rand.Reader, make([]byte, sha256.Size), crypto.SHA256)
	require.ErrorContains(t, err, "did not make this keystore")
}
