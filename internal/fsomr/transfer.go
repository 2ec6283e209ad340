package fsomr

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"
	"golang.org/x/net/netutil"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas"
)

const (
	noteFormat = 1
	// A Note must fit into an SDS, whatever JSON has to escape.
	maxReason, maxListed = 500, 8
	route                = "/profiles/"
)

// Note is the text of an SDS. Its conversation id names the profile.
type Note struct {
	Format int `json:"frmcsProfile"`
	// Port announces a profile, which the sender serves there inside a session.
	Port uint16 `json:"port,omitempty"`
	// Outcome is the train's reply.
	Outcome *operator.ProfileOutcome `json:"outcome,omitempty"`
}

// Text cuts what is too long.
func (n Note) Text() string {
	if n.Format = noteFormat; n.Outcome != nil {
		o := *n.Outcome
		o.Reason, o.Ended, o.Waiting = fmt.Sprintf("%.*s", maxReason, o.Reason), o.Ended[:min(len(o.Ended), maxListed)], o.Waiting[:min(len(o.Waiting), maxListed)]
		n.Outcome = &o
	}
	// It has only text and numbers.
	text, _ := json.Marshal(n)
	return string(text)
}

// ParseNote reads what Text wrote.
func ParseNote(text string) (n Note, err error) {
	if json.Unmarshal([]byte(text), &n) != nil || n.Format != noteFormat {
		return n, errors.New("the text is not a profile note of format 1")
	}
	return n, nil
}

// Serve hands each profile to whoever knows its id, until ctx ends.
func (s Spool) Serve(ctx context.Context, at netip.AddrPort) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", at.String())
	if err != nil {
		return fmt.Errorf("management.port: %w", err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+route+"{id}", func(w http.ResponseWriter, r *http.Request) {
		// What does not parse becomes the nil UUID, which no profile has.
		id, _ := uuid.Parse(r.PathValue("id"))
		w.Header().Set("Content-Type", "application/jose")
		http.ServeFile(w, r, s.path(id))
	})
	server := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 2 * time.Minute, MaxHeaderBytes: 4 << 10}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	go func() { _ = server.Serve(netutil.LimitListener(listener, MaxOnTheirWay)) }()
	return nil
}

// Fetch gets a profile from the far end of a session.
func (s Spool) Fetch(ctx context.Context, id uuid.UUID, local netip.Addr, from netip.AddrPort) error {
	dialer := &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))}
	transport := &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+from.String()+route+id.String(), nil)
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	switch content, err := io.ReadAll(io.LimitReader(response.Body, envelope.MaxSize+1)); {
	case err != nil:
		return err
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("the trackside answers %d", response.StatusCode)
	case len(content) > envelope.MaxSize:
		return fmt.Errorf("the profile is larger than %d MiB", envelope.MaxSize>>20)
	default:
		return s.Put(id, content)
	}
}

// Address is a gateway's end of a session in which a profile travels: its first on the application network, or its first of a peer's IP version.
func Address(g *schemas.Gateway, peer netip.Addr) netip.Addr {
	own := g.ApplicationNetwork.Addresses
	return own[max(0, slices.IndexFunc(own, func(p netip.Prefix) bool { return peer.IsValid() && p.Addr().Is4() == peer.Is4() }))].Addr()
}
