package n5

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	requestTime    = 3 * time.Second
	retryInterval  = 2 * time.Second
	requestsAtOnce = 16
)

// Grant is an application session at a PCF.
type Grant struct {
	Need Need `json:"need"`
	// Path is empty if the PCF refused, which asking again would not change.
	Path string `json:"path"`
}

// Config connects a Keeper.
type Config struct {
	PCFs             []schemas.PCF
	Certificate, Key string
	// NotifURI is required by TS 29.514. No event is subscribed to.
	NotifURI string
	Log      *slog.Logger
	// Granted is what an earlier process had. Store, if set, is given the grants after each change.
	Granted []Grant
	Store   func([]Grant)
}

// Keeper holds an application session for each need, in the background. A PCF that is down delays no call.
type Keeper struct {
	config  Config
	clients []*rest.Client
	changed chan struct{}

	mu sync.Mutex
	// wanted counts who has each need.
	wanted  map[Need]int
	granted map[Need]string
}

// NewKeeper makes a keeper that does nothing until Run.
func NewKeeper(config Config) (*Keeper, error) {
	k := &Keeper{config: config, changed: make(chan struct{}, 1), wanted: map[Need]int{}, granted: map[Need]string{}}
	for i, pcf := range config.PCFs {
		security, err := certificate.Client(config.Certificate, config.Key, pcf.CA)
		var client *rest.Client
		if err == nil {
			client, err = rest.New(pcf.URL, security)
		}
		if err != nil {
			return nil, fmt.Errorf("pcfs[%d]: %w", i, err)
		}
		k.clients = append(k.clients, client)
	}
	for _, grant := range config.Granted {
		if k.pcfOf(grant.Need.UE) != nil {
			k.granted[grant.Need] = grant.Path
		}
	}
	return k, nil
}

// pcfOf is nil for an address outside 5G, such as a Trackside Gateway's.
func (k *Keeper) pcfOf(ue netip.Addr) *rest.Client {
	for i, pcf := range k.config.PCFs {
		if slices.ContainsFunc(pcf.Networks, func(p netip.Prefix) bool { return p.Contains(ue) }) {
			return k.clients[i]
		}
	}
	return nil
}

// Replace gives one holder's old needs up, and takes its new ones.
func (k *Keeper) Replace(old, fresh []Need) {
	if slices.Equal(old, fresh) {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, need := range fresh {
		if k.pcfOf(need.UE) != nil {
			k.wanted[need]++
		}
	}
	for _, need := range old {
		if k.wanted[need]--; k.wanted[need] <= 0 {
			delete(k.wanted, need)
		}
	}
	select {
	case k.changed <- struct{}{}:
	default:
	}
}

// Run makes the PCFs match the needs until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	for complained := false; ; {
		var retry <-chan time.Time
		err := k.reconcile(ctx)
		if err != nil {
			retry = time.After(retryInterval)
		}
		if err != nil && !complained && ctx.Err() == nil {
			k.config.Log.Warn("a PCF does not take QoS requests", "error", err)
		}
		complained = err != nil
		select {
		case <-k.changed:
		case <-retry:
		case <-ctx.Done():
			return
		}
	}
}

func (k *Keeper) reconcile(ctx context.Context) error {
	var work []func(context.Context) error
	k.mu.Lock()
	for need := range k.wanted {
		if _, granted := k.granted[need]; !granted {
			work = append(work, func(ctx context.Context) error { return k.create(ctx, need) })
		}
	}
	for need, path := range k.granted {
		if k.wanted[need] == 0 {
			work = append(work, func(ctx context.Context) error { return k.remove(ctx, need, path) })
		}
	}
	k.mu.Unlock()
	var group errgroup.Group
	group.SetLimit(requestsAtOnce)
	for _, request := range work {
		group.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, requestTime)
			defer cancel()
			return request(ctx)
		})
	}
	err := group.Wait()
	if len(work) > 0 && k.config.Store != nil {
		var grants []Grant
		// Only this goroutine changes granted now.
		for need, path := range k.granted {
			grants = append(grants, Grant{need, path})
		}
		k.config.Store(grants)
	}
	return err
}

func isFinal(err error) bool {
	refusal, ok := errors.AsType[*fffis.Refusal](err)
	return ok && (refusal.Status < http.StatusInternalServerError && refusal.Status != http.StatusTooManyRequests || refusal.Cause == NoSuchUE)
}

func (k *Keeper) create(ctx context.Context, need Need) error {
	var path string
	response, err := k.pcfOf(need.UE).Open(ctx, http.MethodPost, SessionsPath, nil, rest.JSON(need.Context(k.config.NotifURI)))
	switch {
	case isFinal(err):
		k.config.Log.Warn("a PCF refused a QoS request", "afAppId", need.AppID, "ue", need.UE, "error", err)
	case err != nil:
		return err
	default:
		defer response.Body.Close()
		if location, err := response.Location(); err == nil {
			path = location.EscapedPath()
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.granted[need] = path
	return nil
}

func (k *Keeper) remove(ctx context.Context, need Need, path string) error {
	if path != "" {
		if err := k.pcfOf(need.UE).Send(ctx, http.MethodPost, path+DeleteSuffix, nil); err != nil && !isFinal(err) {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.granted, need)
	return nil
}
