package main

import (
	"cmp"
	"errors"

	"github.com/spf13/pflag"

	"github.com/frmcs/frmcs/internal/lab/manifest"
)

// endpoint is a gateway and the certificate to show it.
type endpoint struct {
	url, ca string
	manifest.Identity
	labDir string
	// labGateway is whose operator API --lab stands for, if not the train's.
	labGateway string
}

func (e *endpoint) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&e.url, "url", "", "the gateway, as https://host:port")
	flags.StringVar(&e.ca, "ca", "", "the CA certificate of the gateway, in PEM")
	flags.StringVar(&e.Cert, "cert", "", "the client certificate, in PEM")
	flags.StringVar(&e.Key, "key", "", "the client's key, in PEM")
	flags.StringVar(&e.labDir, "lab", "", "a lab's folder, whose lab.json fills in the other flags")
}

func (e *endpoint) fillIn(gateway manifest.Gateway, identity manifest.Identity) {
	e.url, e.ca, e.Cert, e.Key = cmp.Or(e.url, gateway.API), cmp.Or(e.ca, gateway.CA), cmp.Or(e.Cert, identity.Cert), cmp.Or(e.Key, identity.Key)
}

func (e *endpoint) check() error {
	if e.url == "" || e.ca == "" || e.Cert == "" || e.Key == "" {
		return errors.New("give --url, --ca, --cert and --key, or --lab")
	}
	return nil
}
