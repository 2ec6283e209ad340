package doctor

import (
	"crypto"
	"crypto/x509"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/secret"
)

const (
	notice   = 30 * 24 * time.Hour
	readable = "correct the path, or let the role's user read the file"
	reissue  = "have a new one issued; on a test bench, with `frmcsctl ca issue`"
)

func (v *visit) checkCertificates(now time.Time) {
	for _, want := range v.identities {
		chain, err := pki.ReadCertificates(want.certificate)
		switch {
		case want.enrolled && errors.Is(err, fs.ErrNotExist):
			v.report(Warn, "certificates", "start the gateway, which orders it", "%s: it has not been enrolled yet", want.field)
		case err != nil:
			v.report(Fail, "certificates", readable, "%s: %v", want.field, err)
		case v.hasKey(want, chain[0]):
			v.checkDates(want.field, chain[0], now)
		}
	}
	for _, want := range v.authorities {
		roots, err := pki.ReadCertificates(want.value)
		if err != nil {
			v.report(Fail, "certificates", readable, "%s: %v", want.field, err)
			continue
		}
		// An old root may stay in the file beside its successor.
		v.checkDates(want.field, slices.MaxFunc(roots, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }), now)
	}
}

func (v *visit) hasKey(want identity, cert *x509.Certificate) bool {
	keys, err := secret.Keys(want.key)
	switch {
	case err != nil:
		v.report(Fail, "certificates", readable, "the key of %s: %v", want.field, err)
	case !slices.ContainsFunc(keys, func(key crypto.Signer) bool { return pki.Holds(key, cert) }):
		v.report(Fail, "certificates", "name the key that the certificate was issued for, or "+reissue, "%s: the key is not the certificate's", want.field)
	default:
		return true
	}
	return false
}

func (v *visit) checkDates(field string, cert *x509.Certificate, now time.Time) {
	name, end := cert.Subject.CommonName, cert.NotAfter.Format(time.DateOnly)
	switch {
	case now.Before(cert.NotBefore):
		v.report(Fail, "certificates", "set the clock, or "+reissue, "%s: %q is not valid before %s", field, name, cert.NotBefore.Format(time.DateTime))
	case now.After(cert.NotAfter):
		v.report(Fail, "certificates", reissue, "%s: %q expired on %s", field, name, end)
	case cert.NotAfter.Sub(now) < notice:
		v.report(Warn, "certificates", reissue, "%s: %q expires on %s", field, name, end)
	default:
		v.ok("certificates", "%s: %q is valid until %s", field, name, end)
	}
}

func (v *visit) checkSecrets() {
	if err := secret.Check(v.secrets...); err != nil {
		v.report(Fail, "secrets", "make the file, set the variable, or add the entry to the keystore", "%v", err)
	} else if len(v.secrets) > 0 {
		v.ok("secrets", "all %d can be read", len(v.secrets))
	}
}
