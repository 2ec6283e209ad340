// Package rest makes JSON requests to a gateway over HTTP/2 with mutual TLS.
package rest

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// maxResponseSize is above the list of the most sessions that an application can have.
const maxResponseSize = 32 << 20

// Client talks to one gateway.
type Client struct {
	root string
	http *http.Client
}

// MutualTLS loads a client's certificate and the CA of the gateway.
func MutualTLS(caPath, certPath, keyPath string) (*tls.Config, error) {
	config, err := pki.Presenting(certPath, keyPath)
	if err == nil {
		config.VerifyConnection = pki.HeedStaple
		config.RootCAs, err = pki.Pool(caPath)
	}
	return config, err
}

// New makes a client for a gateway's root URL.
func New(root string, config *tls.Config) (*Client, error) {
	return newClient(root, config, &http.Transport{})
}

// Over makes a client that has one TCP connection, which its caller has opened and closes.
func Over(conn net.Conn, root string, config *tls.Config) (*Client, error) {
	var used atomic.Bool
	return newClient(root, config, &http.Transport{MaxConnsPerHost: 1, DialContext: func(context.Context, string, string) (net.Conn, error) {
		if used.Swap(true) {
			return nil, errors.New("the connection was refused or has ended")
		}
		return conn, nil
	}})
}

func newClient(root string, config *tls.Config, transport *http.Transport) (*Client, error) {
	if parsed, err := url.Parse(root); err != nil || parsed.Scheme != "https" || parsed.Host == "" {
		return nil, fmt.Errorf("the gateway's address %q is not of the form https://host:port", root)
	}
	transport.TLSClientConfig, transport.TLSHandshakeTimeout, transport.Protocols = config.Clone(), 10*time.Second, &http.Protocols{}
	transport.Protocols.SetHTTP2(true)
	// An idle event stream would otherwise never notice a gateway that is gone.
	transport.HTTP2 = &http.HTTP2Config{SendPingTimeout: 10 * time.Second, PingTimeout: 10 * time.Second}
	return &Client{strings.TrimSuffix(root, "/"), &http.Client{Transport: transport}}, nil
}

// Close closes the connections that carry no request.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Body makes a request's content.
type Body func() ([]byte, error)

// JSON is a value as a Body.
func JSON[T any](value T) Body { return func() ([]byte, error) { return json.Marshal(value) } }

// Open returns a response with a 2xx status, whose body the caller closes. Any other is a *fffis.Refusal.
func (c *Client) Open(ctx context.Context, method, path string, header http.Header, body Body) (*http.Response, error) {
	var content []byte
	if body != nil {
		var err error
		if content, err = body(); err != nil {
			return nil, err
		}
		header = http.Header{"Content-Type": {"application/json"}}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.root+path, bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header
	}
	response, err := c.http.Do(request)
	if err != nil || response.StatusCode/100 == 2 {
		return response, err
	}
	defer response.Body.Close()
	refusal := &fffis.Refusal{Status: response.StatusCode}
	// A refusal with no body is still a refusal.
	_ = json.NewDecoder(io.LimitReader(response.Body, maxResponseSize)).Decode(&refusal.ErrorData)
	return nil, refusal
}

// Send makes a request whose response has no content.
func (c *Client) Send(ctx context.Context, method, path string, body Body) error {
	response, err := c.Open(ctx, method, path, nil, body)
	if err != nil {
		return err
	}
	return response.Body.Close()
}

// Fetch makes a request and decodes the response.
func Fetch[T any](ctx context.Context, c *Client, method, path string, body Body) (result T, err error) {
	response, err := c.Open(ctx, method, path, nil, body)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(io.LimitReader(response.Body, maxResponseSize)).Decode(&result); err != nil {
		return result, fmt.Errorf("read the response to %s %s: %w", method, path, err)
	}
	return result, nil
}
