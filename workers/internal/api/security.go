package api

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/revocation"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// statusInterval is how often an open event stream is held against what is known of its certificate.
const statusInterval = time.Second

// Security is the listener's certificate, and TLS settings that require one from every client.
type Security struct {
	Own *certificate.Own
	tls *tls.Config
}

// Secure loads the certificate. With ACME there may be none yet, and handshakes fail until there is.
func Secure(settings schemas.API) (s Security, err error) {
	s.Own = certificate.At(settings.Certificate, settings.Key)
	if settings.ACME == nil {
		_, err = s.Own.Current()
	}
	if err == nil {
		s.tls, err = s.Own.Verifying(settings.ClientCA)
	}
	if err != nil {
		return s, fmt.Errorf("api: %w", err)
	}
	return s, nil
}

// distrusted refuses a certificate that is revoked or, if the profile says so, of unknown status (TS 103 765-3 4.3.2).
func (x *exchange) distrusted(conn *connection) *fffis.Refusal {
	if x.server.Revocation == nil {
		return nil
	}
	if err := x.server.Revocation.Check(x.r.Context(), conn.chain); err != nil {
		return forbidden("%v", err)
	}
	return nil
}

// whileTrusted ends an event stream whose certificate comes to be refused, and deregisters the application if it is revoked.
// Only the stream counts for that: a stolen certificate must not end the registration of the one that has replaced it.
func (s *Server) whileTrusted(stream handler) handler {
	return func(x *exchange) *fffis.Refusal {
		app, unknown := x.registered(unregistered)
		if s.Revocation == nil || unknown != nil {
			return stream(x)
		}
		chain := connectionOf(x.r).chain
		ctx, end := context.WithCancel(x.r.Context())
		defer end()
		go func() {
			defer end()
			if err := s.awaitRefusal(ctx, chain); errors.Is(err, revocation.ErrRevoked) {
				s.Log.Warn("an application is deregistered, because its certificate is revoked", "application", app.StaticID)
				s.Persist("deregister a revoked application", func(ctx context.Context) error { return s.expel(ctx, app) })
			}
		}()
		x.r = x.r.WithContext(ctx)
		return stream(x)
	}
}

func (s *Server) awaitRefusal(ctx context.Context, chain []*x509.Certificate) error {
	for ticks := time.Tick(statusInterval); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
			if err := s.Revocation.Check(ctx, chain); err != nil {
				return err
			}
		}
	}
}

func (s *Server) expel(ctx context.Context, app caller) error {
	if err := s.Workflows.Deregister(ctx, app.StaticID, app.dynamicID()); !state.NotRegistered.Caused(err) && !state.SessionGone.Caused(err) {
		return err
	}
	return nil
}
