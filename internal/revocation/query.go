package revocation

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/frmcs/frmcs/schemas"
)

const (
	maxResponseSize = 64 << 10
	// nonceSize is what RFC 9654 2.1 asks of a requester.
	nonceSize = 32
	// clockSlack allows for a responder whose clock differs.
	clockSlack = 5 * time.Minute
)

var nonceID = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 48, 1, 2}

// The ocsp package neither writes nor reads the extensions of a whole message, where the nonce belongs (RFC 6960 4.1.1, 4.2.1).
type (
	request struct {
		TBS struct {
			List       asn1.RawValue
			Extensions []pkix.Extension `asn1:"explicit,tag:2,optional"`
		}
	}
	responseData struct {
		Version    int `asn1:"optional,default:0,explicit,tag:0"`
		Responder  asn1.RawValue
		ProducedAt asn1.RawValue
		Responses  asn1.RawValue
		Extensions []pkix.Extension `asn1:"explicit,tag:1,optional"`
	}
)

func newRequest(cert, issuer *x509.Certificate) (der, nonce []byte, err error) {
	random := make([]byte, nonceSize)
	rand.Read(random)
	var r request
	if der, err = ocsp.CreateRequest(cert, issuer, nil); err == nil {
		_, err = asn1.Unmarshal(der, &r)
	}
	if err == nil {
		nonce, err = asn1.Marshal(random)
	}
	if err != nil {
		return nil, nil, err
	}
	r.TBS.Extensions = []pkix.Extension{{Id: nonceID, Value: nonce}}
	der, err = asn1.Marshal(r)
	return der, nonce, err
}

func nonceOf(response *ocsp.Response) []byte {
	var data responseData
	// The ocsp package has parsed the same bytes.
	_, _ = asn1.Unmarshal(response.TBSResponseData, &data)
	for _, extension := range data.Extensions {
		if extension.Id.Equal(nonceID) {
			return extension.Value
		}
	}
	return nil
}

// Ask returns a responder's answer on a certificate, if it is authentic and fresh, and says good or revoked.
func (c *Checker) Ask(ctx context.Context, cert, issuer *x509.Certificate) (*ocsp.Response, error) {
	responder := c.settings.Responder
	if responder == "" && len(cert.OCSPServer) == 0 {
		return nil, errors.New("the certificate names no OCSP responder, nor does api.ocsp.responder")
	} else if responder == "" {
		responder = cert.OCSPServer[0]
	}
	question, nonce, err := newRequest(cert, issuer)
	if err != nil {
		return nil, err
	}
	der, err := c.post(ctx, responder, question)
	if err != nil {
		return nil, fmt.Errorf("the OCSP responder is out of reach: %w", err)
	}
	response, err := ocsp.ParseResponseForCert(der, cert, issuer)
	if err == nil {
		err = c.judge(response, issuer, nonce)
	}
	if err != nil {
		return nil, fmt.Errorf("the answer of %s: %w", responder, err)
	}
	return response, nil
}

func (c *Checker) judge(response *ocsp.Response, issuer *x509.Certificate, nonce []byte) error {
	now, echoed, signer := c.now(), nonceOf(response), response.Certificate
	delegated := signer != nil && !signer.Equal(issuer)
	switch {
	// The ocsp package takes any certificate of the CA, so an application could vouch for itself (RFC 6960 4.2.2.2).
	case delegated && (!slices.Contains(signer.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) || now.After(signer.NotAfter)):
		return errors.New("its signer is not authorised to sign OCSP responses")
	case echoed != nil && !bytes.Equal(echoed, nonce):
		return errors.New("it has the nonce of another request")
	case echoed == nil && c.settings.Nonce == schemas.NonceRequired:
		return errors.New("it has no nonce, and api.ocsp.nonce requires one")
	case echoed == nil && (now.Add(-clockSlack).After(c.expiry(response)) || response.ThisUpdate.After(now.Add(clockSlack))):
		return errors.New("it is out of date")
	case response.Status == ocsp.Unknown:
		return errors.New("it does not know the certificate")
	}
	return nil
}

// expiry lets an answer that names no next update outlast one failed recheck.
func (c *Checker) expiry(response *ocsp.Response) time.Time {
	if response.NextUpdate.IsZero() {
		return response.ThisUpdate.Add(2 * c.settings.Recheck.Duration)
	}
	return response.NextUpdate
}

func (c *Checker) post(ctx context.Context, responder string, question []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, c.settings.Timeout.Duration)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, responder, bytes.NewReader(question))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/ocsp-request")
	response, err := c.web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %d", responder, response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxResponseSize))
}
