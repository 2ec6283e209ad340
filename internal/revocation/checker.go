// Package revocation asks OCSP responders about certificates (RFC 6960, RFC 9654), and remembers their answers.
package revocation

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/schemas"
)

const maxRemembered = 10000

// ErrRevoked is the verdict on a certificate that its CA has revoked.
var ErrRevoked = errors.New("the certificate is revoked")

// Checker is safe for concurrent use.
type Checker struct {
	settings schemas.OCSP
	web      *http.Client
	log      *slog.Logger
	now      func() time.Time

	mu    sync.Mutex
	known map[identity]*standing
}

type identity struct{ issuer, serial string }

// standing is what is known of one certificate. Checker.mu guards it.
type standing struct {
	revoked   bool
	goodUntil time.Time
	// failure is why the latest query had no answer.
	failure error
	askAt   time.Time
	// asking is closed when the query in progress ends.
	asking chan struct{}
}

// New makes a checker that reaches responders through web.
func New(settings schemas.OCSP, web *http.Client, log *slog.Logger) *Checker {
	return &Checker{settings: settings, web: web, log: log, now: time.Now, known: map[identity]*standing{}}
}

// Check says why a verified chain's first certificate is refused, or returns nil. It waits for the responder only if the verdict
// depends on that: at first sight, and when the last good answer has run out under RefuseInOutage.
func (c *Checker) Check(ctx context.Context, chain []*x509.Certificate) error {
	if len(chain) < 2 {
		// A certificate that is trusted by itself has no issuer to ask.
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.standingLocked(chain[0], chain[1])
	first := s.askAt.IsZero()
	if s.asking == nil && !c.now().Before(s.askAt) {
		s.asking = make(chan struct{})
		go c.refresh(context.WithoutCancel(ctx), s, chain[0], chain[1])
	}
	if asking := s.asking; asking != nil && (first || !s.revoked && c.verdictLocked(s) != nil) {
		c.mu.Unlock()
		<-asking
		c.mu.Lock()
	}
	return c.verdictLocked(s)
}

func (c *Checker) standingLocked(cert, issuer *x509.Certificate) *standing {
	id := identity{string(issuer.RawSubjectPublicKeyInfo), string(cert.SerialNumber.Bytes())}
	if c.known[id] == nil {
		if len(c.known) >= maxRemembered {
			clear(c.known)
		}
		c.known[id] = &standing{}
	}
	return c.known[id]
}

func (c *Checker) verdictLocked(s *standing) error {
	switch {
	case s.revoked:
		return ErrRevoked
	case c.now().Before(s.goodUntil), c.settings.WhenUnreachable == schemas.AcceptInOutage:
		return nil
	}
	return fmt.Errorf("the certificate's status is not known: %w", cmp.Or(s.failure, errors.New("the last answer has run out")))
}

func (c *Checker) refresh(ctx context.Context, s *standing, cert, issuer *x509.Certificate) {
	const soonAgain = 10 * time.Second
	response, err := c.Ask(ctx, cert, issuer)
	c.mu.Lock()
	defer c.mu.Unlock()
	close(s.asking)
	now, recheck := c.now(), c.settings.Recheck.Duration
	if s.asking, s.failure = nil, err; err != nil {
		s.askAt = now.Add(min(recheck, soonAgain))
		c.log.Warn("a certificate's status could not be had", "certificate", cert.Subject.CommonName, "whenUnreachable", c.settings.WhenUnreachable, "error", err)
		return
	}
	s.revoked, s.askAt = response.Status == ocsp.Revoked, now.Add(recheck)
	if s.goodUntil = now.Add(2 * recheck); response.NextUpdate.After(s.goodUntil) {
		s.goodUntil = response.NextUpdate
	}
}

// KeepStapled has a node's own certificate carry its status, until ctx ends. issuers are where to look if the certificate's file lacks its CA.
func (c *Checker) KeepStapled(ctx context.Context, own *certificate.Own, issuers []*x509.Certificate) {
	var stapled *x509.Certificate
	var askAt, expires time.Time
	for tick := time.Tick(time.Second); ctx.Err() == nil; {
		if current, err := own.Current(); err == nil && (current.Leaf != stapled || !c.now().Before(askAt)) {
			stapled, askAt = current.Leaf, c.now().Add(c.settings.Recheck.Duration)
			if response, err := c.askOwn(ctx, current, issuers); err == nil {
				own.Staple(stapled, response.Raw)
				expires = c.expiry(response)
			} else if c.log.Warn("the gateway's own status could not be had", "error", err); c.now().After(expires) {
				own.Staple(stapled, nil)
			}
		}
		select {
		case <-tick:
		case <-ctx.Done():
		}
	}
}

func (c *Checker) askOwn(ctx context.Context, own *tls.Certificate, issuers []*x509.Certificate) (*ocsp.Response, error) {
	sent, err := x509.ParseCertificates(slices.Concat(own.Certificate[1:]...))
	if err != nil {
		return nil, err
	}
	for _, issuer := range slices.Concat(sent, issuers) {
		if own.Leaf.CheckSignatureFrom(issuer) == nil {
			return c.Ask(ctx, own.Leaf, issuer)
		}
	}
	return nil, errors.New("its CA is neither in api.certificate nor in api.clientCa")
}
