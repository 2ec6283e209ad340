// Package client is an application's side of OBapp and TSapp (UIC FFFIS-7950 chapters 9 and 10).
//
// A refusal by the gateway is a *fffis.Refusal, with the status and the cause of the FFFIS tables.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// LoadTLS reads the gateway's CA and the application's certificate and key from PEM files.
func LoadTLS(caPath, certPath, keyPath string) (*tls.Config, error) {
	return rest.MutualTLS(caPath, certPath, keyPath)
}

// Gateway is an On-Board FRMCS or a Trackside Gateway.
type Gateway struct {
	rest *rest.Client
	api  fffis.API
}

// Dial finds out which of the two APIs is at a root URL such as https://192.168.10.1:8443, and that it has this client's version.
func Dial(ctx context.Context, root string, config *tls.Config) (*Gateway, error) {
	connection, err := rest.New(root, config)
	if err != nil {
		return nil, err
	}
	for _, api := range []fffis.API{fffis.OBapp, fffis.TSapp} {
		var versions fffis.APIVersionsData
		versions, err = rest.Fetch[fffis.APIVersionsData](ctx, connection, http.MethodGet, "/"+string(api)+"/versions", nil)
		if refusal, ok := errors.AsType[*fffis.Refusal](err); ok && refusal.Status == http.StatusNotFound {
			continue
		}
		if err == nil && slices.Contains(versions.SupportedVersionsList, fffis.Version) {
			return &Gateway{connection, api}, nil
		}
		if err == nil {
			err = fmt.Errorf("the gateway has the versions %v, and this client needs %s", versions.SupportedVersionsList, fffis.Version)
		}
		break
	}
	connection.Close()
	return nil, err
}

// API says which side the gateway is on.
func (g *Gateway) API() fffis.API { return g.api }

// Close closes idle connections. Event streams end with App.Unbind.
func (g *Gateway) Close() { g.rest.Close() }

func (g *Gateway) path(segments ...string) string {
	path := "/" + string(g.api) + "/" + fffis.Version
	for _, segment := range segments {
		path += "/" + url.PathEscape(segment)
	}
	return path
}

// Register creates an Application Context, and ends any earlier one of the tuple with its sessions.
func (g *Gateway) Register(ctx context.Context, tuple fffis.RegisterData) (*App, error) {
	registered, err := rest.Fetch[fffis.RegisteredData](ctx, g.rest, http.MethodPost, g.path("registrations"), rest.JSON(tuple))
	if err != nil {
		return nil, err
	}
	return g.Resume(registered.DynamicID), nil
}

// Bind is the Local Binding: Register, then Listen.
func (g *Gateway) Bind(ctx context.Context, tuple fffis.RegisterData) (*App, error) {
	app, err := g.Register(ctx, tuple)
	if err == nil {
		err = app.Listen(ctx)
	}
	if err != nil {
		return nil, err
	}
	return app, nil
}

// Resume takes up a registration that exists. It makes no request.
func (g *Gateway) Resume(id fffis.DynamicID) *App {
	return &App{gateway: g, id: id, events: make(chan fffis.Event, maxQueuedEvents)}
}
