package workflows

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
)

const (
	inspectSignal = "inspect the certificate"
	acmeStepTime  = 2 * time.Minute
	// inspectionInterval is how soon a certificate that someone has replaced by hand is noticed.
	inspectionInterval = 12 * time.Hour
)

var (
	certificateLife  = both("Certificate lifecycle", "4.3.2", "6.1")
	certificateOrder = both("Certificate enrolment by ACME", "4.3.2", "6.1")
)

// keepCertificate enrols the API's certificate, and renews it in time (TS 103 765-3 4.3.2).
func keepCertificate(ctx workflow.Context, settings state.Settings) (none, error) {
	restarted := false
	hasRestarted := func() bool { return restarted }
	onSignal(ctx, inspectSignal, func(none) { restarted = true })
	for !dueToContinue(ctx) {
		restarted = false
		standing, err := get(ctx, "See when the certificate is due", acts.InspectCertificate, struct{}{})
		switch {
		case err != nil || !standing.Managed:
			return none{}, err
		case standing.DueIn.Duration > 0:
			awaitFor(ctx, "Until the renewal", min(standing.DueIn.Duration, inspectionInterval), hasRestarted)
		default:
			// The next inspection shows whether it worked. The pause also follows a success, in case the new certificate is due at once.
			_, _ = child[none, none](ctx, certificateOrder.at(settings.API), certificateOrder.summary(settings.API), never, none{})
			awaitFor(ctx, "api.acme.retry", standing.Retry.Duration, hasRestarted)
		}
	}
	return continueAsNew(ctx, settings)
}

func orderCertificate(ctx workflow.Context, _ none) (none, error) {
	limits := throughCrashes(acmeStepTime)
	order, err := fetch(ctx, "RFC 8555 7.4: place the order", limits, acts.OpenOrder, struct{}{})
	if err == nil {
		err = call(ctx, "RFC 8555 7.5: answer the challenges", limits, acts.ProveNames, order)
	}
	if err == nil {
		err = call(ctx, "RFC 8555 7.4: certify a new key, and install the certificate", limits, acts.FinalizeOrder, order)
	}
	return none{}, err
}
