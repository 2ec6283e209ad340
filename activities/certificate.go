package activities

import (
	"context"

	"github.com/frmcs/frmcs/internal/enrolment"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
)

// InspectCertificate says when the API's certificate is to be renewed.
func (g *Gateway) InspectCertificate(context.Context, struct{}) (state.CertificateStanding, error) {
	if g.d.Enroller == nil {
		return state.CertificateStanding{}, nil
	}
	return state.CertificateStanding{Managed: true, DueIn: schemas.Duration{Duration: g.d.Enroller.DueIn()}, Retry: g.d.Enroller.API.ACME.Retry}, nil
}

// enrol runs a step of an order. A restart may have taken ACME out of the profile since the order began.
func (g *Gateway) enrol(ctx context.Context, step func(context.Context, *enrolment.Enroller) error) error {
	if g.d.Enroller == nil {
		return state.Impossible.Refuse("the profile has no api.acme")
	}
	ctx, cancel := withMargin(ctx)
	defer cancel()
	err := step(ctx, g.d.Enroller)
	if err != nil {
		g.log.Warn("the certificate was not enrolled", "error", err)
	}
	return err
}

// OpenOrder is RFC 8555 7.3 and 7.4.
func (g *Gateway) OpenOrder(ctx context.Context, _ struct{}) (order enrolment.Order, err error) {
	err = g.enrol(ctx, func(ctx context.Context, e *enrolment.Enroller) (err error) {
		order, err = e.Open(ctx)
		return err
	})
	return order, err
}

// ProveNames is RFC 8555 7.5 and 8.3.
func (g *Gateway) ProveNames(ctx context.Context, order enrolment.Order) error {
	return g.enrol(ctx, func(ctx context.Context, e *enrolment.Enroller) error { return e.Prove(ctx, order) })
}

// FinalizeOrder is the end of RFC 8555 7.4. New connections get the certificate at once.
func (g *Gateway) FinalizeOrder(ctx context.Context, order enrolment.Order) error {
	err := g.enrol(ctx, func(ctx context.Context, e *enrolment.Enroller) error { return e.Finalize(ctx, order) })
	if err == nil {
		g.log.Info("the certificate is enrolled")
	}
	return err
}
