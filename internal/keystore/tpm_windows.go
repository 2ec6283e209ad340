package keystore

import (
	"errors"

	"github.com/google/go-tpm/tpm2/transport"
)

func openTPM(string) (transport.TPMCloser, error) {
	return nil, errors.New("a TPM keystore is made and opened on its gateway, under Linux")
}
