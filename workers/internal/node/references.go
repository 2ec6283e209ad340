package node

import (
	"errors"
	"fmt"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers/internal/api"
)

// checkReferences finds a missing certificate, secret or CA file now, and not at a border.
func checkReferences(profile *schemas.Gateway) (api.Security, error) {
	security, err := api.Secure(profile.API)
	faults := []error{err}
	for i, domain := range profile.Domains {
		if _, err := pki.Pool(domain.CA); err != nil {
			faults = append(faults, fmt.Errorf("domains[%d].ca: %w", i, err))
		}
	}
	check := func(owner string, user *schemas.MCUser) {
		if user == nil {
			return
		}
		refs := []schemas.SecretRef{user.Password, user.SIP.Password}
		for _, visited := range user.VisitedSIP {
			refs = append(refs, visited.Password)
		}
		if err := secret.Check(refs...); err != nil {
			faults = append(faults, fmt.Errorf("the MC user of %s: %w", owner, err))
		}
	}
	for _, app := range profile.Applications {
		check(string(app.StaticID), app.MCUser)
		check(string(app.StaticID), app.SecondaryMCUser)
	}
	for _, network := range profile.Networks {
		check(string(network.RemoteID), network.MCUser)
	}
	if m := profile.Management; m != nil {
		if check("management", m.MCUser); m.Signers != "" {
			if _, err := envelope.ReadSigners(m.Signers); err != nil {
				faults = append(faults, fmt.Errorf("management.signers: %w", err))
			}
		}
	}
	return security, errors.Join(faults...)
}
