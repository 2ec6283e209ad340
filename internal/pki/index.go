package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/frmcs/frmcs/internal/durable"
)

// The index lists what a CA has issued, a line each, in the form that `openssl ocsp -index` serves.
const indexSuffix, indexTime = ".index", "060102150405Z"

func (a *Authority) indexPath() string { return strings.TrimSuffix(a.CertPath, ".crt") + indexSuffix }

// The subject's column must be unique, and may hold no tab, so it repeats the serial number.
func indexLine(cert *x509.Certificate, status, revoked string) string {
	return fmt.Sprintf("%s\t%s\t%s\t%X\tunknown\t/serialNumber=%[4]X\n", status, cert.NotAfter.UTC().Format(indexTime), revoked, cert.SerialNumber.Bytes())
}

func (a *Authority) record(der []byte) error {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return err
	}
	index, err := os.OpenFile(a.indexPath(), os.O_WRONLY|os.O_APPEND|os.O_CREATE, publicFile)
	if err != nil {
		return err
	}
	_, err = index.WriteString(indexLine(cert, "V", ""))
	return errors.Join(err, index.Close())
}

// Revoke marks the certificate in file.crt in the index.
func (a *Authority) Revoke(file string) error {
	path := filesOf(a.dir, file).Cert
	chain, err := ReadCertificates(path)
	if err != nil {
		return err
	}
	index, err := os.ReadFile(a.indexPath())
	if err != nil {
		return err
	}
	before, after, valid := strings.Cut(string(index), indexLine(chain[0], "V", ""))
	if !valid {
		return fmt.Errorf("%s is revoked already, or is not from this CA", path)
	}
	return durable.WriteFile(a.indexPath(), []byte(before+indexLine(chain[0], "R", time.Now().UTC().Format(indexTime))+after))
}
