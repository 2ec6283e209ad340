// Package enrolment gets a node its certificate from an ACME server (RFC 8555), with the http-01 challenge.
// Each step can be repeated, and its keys are made and stay in the keystore.
package enrolment

import (
	"context"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/net/netutil"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/keystore"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/schemas"
)

// Order is the URL of an order at the server.
type Order string

// Enroller keeps nothing between its steps.
type Enroller struct {
	API schemas.API
	Own *certificate.Own
	// Web reaches the server.
	Web *http.Client
}

// DueIn is zero without a certificate for the profile's names, and otherwise runs out after two thirds of its life.
func (e *Enroller) DueIn() time.Duration {
	current, err := e.Own.Current()
	if err != nil || slices.ContainsFunc(e.API.ACME.Names, func(name string) bool { return !slices.Contains(current.Leaf.DNSNames, name) }) {
		return 0
	}
	leaf := current.Leaf
	return max(0, time.Until(leaf.NotAfter)-leaf.NotAfter.Sub(leaf.NotBefore)/3)
}

// key is the newest of a name in the keystore, or a fresh one if there is none or that is spent.
func (e *Enroller) key(suffix keystore.Name, isSpent func(crypto.Signer) bool) (crypto.Signer, error) {
	at, name, _ := schemas.InKeystore(e.API.Key)
	store := secret.Store(at)
	switch keys, err := store.Signers(keystore.Name(name) + suffix); {
	case errors.Is(err, keystore.ErrAbsent), err == nil && isSpent(keys[0]):
		return store.Generate(keystore.Name(name) + suffix)
	case err != nil:
		return nil, err
	default:
		return keys[0], nil
	}
}

// account finds the node's account, or registers it.
func (e *Enroller) account(ctx context.Context) (*acme.Client, error) {
	settings := e.API.ACME
	key, err := e.key(".acme-account", func(crypto.Signer) bool { return false })
	if err != nil {
		return nil, err
	}
	client, account := &acme.Client{Key: key, HTTPClient: e.Web, DirectoryURL: settings.Directory, UserAgent: "frmcs"}, &acme.Account{}
	if _, err = client.GetReg(ctx, ""); !errors.Is(err, acme.ErrNoAccount) {
		return client, err
	}
	if settings.Contact != "" {
		account.Contact = []string{settings.Contact}
	}
	if external := settings.Account; external != nil {
		text, err := secret.Read(external.Secret)
		if err != nil {
			return nil, err
		}
		mac, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(text, "="))
		if err != nil {
			return nil, errors.New("api.acme.account.secret is not in base64url")
		}
		account.ExternalAccountBinding = &acme.ExternalAccountBinding{KID: external.ID, Key: mac}
	}
	_, err = client.Register(ctx, account, acme.AcceptTOS)
	return client, err
}

// Open places an order for the profile's names.
func (e *Enroller) Open(ctx context.Context) (Order, error) {
	client, err := e.account(ctx)
	if err != nil {
		return "", err
	}
	order, err := client.AuthorizeOrder(ctx, acme.DomainIDs(e.API.ACME.Names...))
	if err != nil {
		return "", err
	}
	return Order(order.URI), nil
}

func (e *Enroller) resume(ctx context.Context, url Order) (*acme.Client, *acme.Order, error) {
	client, err := e.account(ctx)
	if err != nil {
		return nil, nil, err
	}
	order, err := client.GetOrder(ctx, string(url))
	return client, order, err
}

// Prove answers the challenge of each name that the server does not yet trust the account with.
func (e *Enroller) Prove(ctx context.Context, url Order) error {
	client, order, err := e.resume(ctx, url)
	if err != nil {
		return err
	}
	for _, authorization := range order.AuthzURLs {
		if err := e.prove(ctx, client, authorization); err != nil {
			return err
		}
	}
	return nil
}

func (e *Enroller) prove(ctx context.Context, client *acme.Client, url string) error {
	const connections = 32
	authorization, err := client.GetAuthorization(ctx, url)
	if err != nil || authorization.Status == acme.StatusValid {
		return err
	}
	index := slices.IndexFunc(authorization.Challenges, func(c *acme.Challenge) bool { return c.Type == "http-01" })
	if index < 0 {
		return fmt.Errorf("the server offers no http-01 challenge for %s", authorization.Identifier.Value)
	}
	challenge := authorization.Challenges[index]
	proof, err := client.HTTP01ChallengeResponse(challenge.Token)
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", e.API.ACME.Listen)
	if err != nil {
		return fmt.Errorf("api.acme.listen: %w", err)
	}
	defer listener.Close()
	server := &http.Server{ReadTimeout: 10 * time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != client.HTTP01ChallengePath(challenge.Token) {
			http.NotFound(w, r)
			return
		}
		_, _ = io.WriteString(w, proof)
	})}
	defer server.Close()
	go func() { _ = server.Serve(netutil.LimitListener(listener, connections)) }()
	if challenge.Status == acme.StatusPending {
		_, err = client.Accept(ctx, challenge)
	}
	if err == nil {
		_, err = client.WaitAuthorization(ctx, url)
	}
	return err
}

// Finalize has a new key certified, and replaces the certificate's file.
func (e *Enroller) Finalize(ctx context.Context, url Order) error {
	client, order, err := e.resume(ctx, url)
	if err == nil && (order.Status == acme.StatusPending || order.Status == acme.StatusReady) {
		err = e.request(ctx, client, url)
	}
	if err == nil {
		order, err = client.WaitOrder(ctx, string(url))
	}
	if err != nil {
		return err
	}
	chain, err := client.FetchCert(ctx, order.CertURL, true)
	if err != nil {
		return err
	}
	return e.Own.Replace(chain)
}

func (e *Enroller) request(ctx context.Context, client *acme.Client, url Order) error {
	order, err := client.WaitOrder(ctx, string(url))
	if err != nil {
		return err
	}
	// A key from an order that failed is used again, so that failures never push the key in service out of the keystore.
	key, err := e.key("", func(key crypto.Signer) bool {
		current, err := e.Own.Current()
		return err == nil && pki.Holds(key, current.Leaf)
	})
	if err != nil {
		return err
	}
	request, err := pki.Request(key, "", e.API.ACME.Names)
	if err != nil {
		return err
	}
	if _, _, err = client.CreateOrderCert(ctx, order.FinalizeURL, request, false); err == nil {
		return nil
	}
	// The acme package cannot follow an order that is still being processed unless the server repeats its URL.
	if now, _ := client.GetOrder(ctx, string(url)); now != nil && (now.Status == acme.StatusProcessing || now.Status == acme.StatusValid) {
		return nil
	}
	return err
}
