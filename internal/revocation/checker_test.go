package revocation

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"errors"
	"log/slog"
	"math/big"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ocsp"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
)

// responder makes its answers ahead, so they have no nonce. The tests against OpenSSL cover those that have.
type responder struct {
	chain  []*x509.Certificate
	ownKey crypto.Signer
	clock  atomic.Int64

	mu     sync.Mutex
	key    crypto.Signer
	answer ocsp.Response
	down   bool
}

func (r *responder) now() time.Time { return time.Unix(r.clock.Load(), 0) }

func (r *responder) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	der, err := ocsp.CreateResponse(r.chain[1], cmp.Or(r.answer.Certificate, r.chain[1]), r.answer, r.key)
	if err != nil || r.down {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_, _ = w.Write(der)
}

// after lets time pass, and has the answer made anew and then changed.
func (r *responder) after(wait time.Duration, change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.clock.Add(int64(wait.Seconds()))
	r.answer = ocsp.Response{SerialNumber: r.chain[0].SerialNumber, ThisUpdate: r.now(), NextUpdate: r.now().Add(time.Hour)}
	change()
}

func setUp(t *testing.T, outage schemas.OutagePolicy, nonce schemas.NoncePolicy) (*Checker, *responder) {
	dir, r := t.TempDir(), &responder{}
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	ca, err := pki.NewAuthority(dir, "ca")
	require.NoError(t, err)
	_, err = ca.IssueTo("app", pki.Subject{CommonName: "app", Responder: server.URL})
	require.NoError(t, err)
	for name, key := range map[string]*crypto.Signer{"app": &r.ownKey, "ca": &r.key} {
		*key, err = pki.ReadKey(filepath.Join(dir, name+".key"))
		require.NoError(t, err)
	}
	for _, name := range []string{"app", "ca"} {
		certs, err := pki.ReadCertificates(filepath.Join(dir, name+".crt"))
		require.NoError(t, err)
		r.chain = append(r.chain, certs[0])
	}
	r.clock.Store(time.Now().Unix())
	r.after(0, func() {})
	settings := schemas.OCSP{WhenUnreachable: outage, Nonce: nonce, Recheck: schemas.Duration{Duration: time.Minute}, Timeout: schemas.Duration{Duration: time.Minute}}
	c := New(settings, server.Client(), slog.New(slog.DiscardHandler))
	c.now = r.now
	return c, r
}

func TestAnAnswerThatProvesNothingIsNotTaken(t *testing.T) {
	for want, spoil := range map[string]func(*Checker, *responder){
		"it has no nonce":                  func(c *Checker, _ *responder) { c.settings.Nonce = schemas.NonceRequired },
		"it is out of date":                func(_ *Checker, r *responder) { r.answer.NextUpdate = r.now().Add(-time.Hour) },
		"it does not know the certificate": func(_ *Checker, r *responder) { r.answer.Status = ocsp.Unknown },
		"bad OCSP signature":               func(_ *Checker, r *responder) { r.key = r.ownKey },
		"its signer is not authorised":     func(_ *Checker, r *responder) { r.key, r.answer.Certificate = r.ownKey, r.chain[0] },
		"no response matching":             func(_ *Checker, r *responder) { r.answer.SerialNumber = big.NewInt(7) },
		"is out of reach":                  func(_ *Checker, r *responder) { r.down = true },
	} {
		c, r := setUp(t, schemas.RefuseInOutage, schemas.NonceOptional)
		r.after(0, func() { spoil(c, r) })
		require.ErrorContains(t, c.Check(t.Context(), r.chain), want)
	}
}

func TestAGoodAnswerBridgesAnOutageUntilItRunsOut(t *testing.T) {
	c, r := setUp(t, schemas.RefuseInOutage, schemas.NonceOptional)
	require.NoError(t, c.Check(t.Context(), r.chain))
	r.after(59*time.Minute, func() { r.down = true })
	require.NoError(t, c.Check(t.Context(), r.chain))
	r.after(2*time.Minute, func() {})
	require.ErrorContains(t, c.Check(t.Context(), r.chain), "is out of reach")
	r.after(time.Minute, func() { r.down = false })
	require.NoError(t, c.Check(t.Context(), r.chain))
}

func TestAnOutageDoesNotUndoARevocation(t *testing.T) {
	c, r := setUp(t, schemas.AcceptInOutage, schemas.NonceOptional)
	r.after(0, func() { r.down = true })
	require.NoError(t, c.Check(t.Context(), r.chain))
	r.after(time.Minute, func() { r.down, r.answer.Status, r.answer.RevokedAt = false, ocsp.Revoked, r.now() })
	require.Eventually(t, func() bool { return errors.Is(c.Check(t.Context(), r.chain), ErrRevoked) }, time.Minute, time.Millisecond)
	r.after(48*time.Hour, func() { r.down = true })
	require.ErrorIs(t, c.Check(t.Context(), r.chain), ErrRevoked)
}
