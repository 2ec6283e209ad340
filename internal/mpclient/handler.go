package mpclient

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/frmcs/frmcs/internal/carrier"
	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	watchInterval = 250 * time.Millisecond
	// A path that has been silent this long gets a new connection, since the gateway may have restarted.
	// MPTCP first needs time to find its dead subflows.
	redialTime, streamRedialTime = time.Second, 5 * time.Second
)

// way is one module's pair of addresses.
type way struct {
	module         schemas.RadioName
	local, gateway netip.Addr
}

// handler is a Multipath Dataflow Handler, with a dialer for each path.
type handler struct {
	fsmpm.Dataflow
	domain fffis.PLMN
	log    *slog.Logger
	target carrier.Target
	flow   *dataflow.Flow
	life   context.Context
	end    context.CancelFunc
	// refused tells watch that the gateway does not know the dataflow.
	refused chan struct{}

	mu sync.Mutex
	// ways is in the order of preference.
	ways    []way
	dialers map[way]*dialer
}

type dialer struct {
	stop context.CancelFunc
	path *dataflow.Path
}

func (c *Client) newHandler(domain fffis.PLMN, category fffis.CommunicationCategory, granted fsmpm.Dataflow) *handler {
	h := &handler{
		Dataflow: granted, domain: domain, log: c.Log.With("plmn", domain, "category", category), dialers: map[way]*dialer{}, refused: make(chan struct{}, 1),
		target: carrier.Target{Protocol: granted.Protocol, DSCP: granted.DSCP, TLS: c.security[domain]},
	}
	h.life, h.end = context.WithCancel(c.life)
	h.flow = dataflow.New(dataflow.Config{
		Protocol: granted.Protocol, Method: granted.Method, QueueTarget: granted.QueueTarget(),
		Deliver: func(buf []byte) {
			if header, ok := packet.Parse(buf[dataflow.Headroom:]); ok && slices.Contains(granted.Addresses, header.Dst) {
				c.toKernel.Post(buf[dataflow.Headroom:])
			}
		},
		Changed: func(path string, state machines.PathState) {
			h.log.Info("a datapath has a new state", "path", path, "state", state)
		},
	})
	go h.watch(c.Profile.Timers.MultipathLoss.Duration, func() { c.Lost(domain) })
	return h
}

func (h *handler) close() {
	h.end()
	h.flow.Close()
}

// follow starts and stops dialers to match a plan, and returns the ways that the policy allows.
func (h *handler) follow(plan Plan) []way {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ways = nil
	for _, path := range plan.Paths {
		if local, gateway, ok := plan.ends(path.Path); ok && slices.Contains(h.Modules, path.Module) {
			h.ways = append(h.ways, way{path.Module, local, gateway})
		}
	}
	wanted := h.ways
	if h.Protocol == schemas.ProtocolMPTCP && len(wanted) > 0 {
		wanted = []way{{module: fsmpm.AllModules}}
	}
	for w, d := range h.dialers {
		if d.path != nil {
			d.path.SetRank(h.rankLocked(w))
		}
		if !slices.Contains(wanted, w) {
			d.stop()
			delete(h.dialers, w)
		}
	}
	for _, w := range wanted {
		if h.dialers[w] == nil {
			ctx, stop := context.WithCancel(h.life)
			h.dialers[w] = &dialer{stop: stop}
			go h.keepUp(ctx, w, h.dialers[w])
		}
	}
	return h.ways
}

func (h *handler) rankLocked(w way) dataflow.Rank {
	switch at := slices.Index(h.ways, w); {
	case w.module == fsmpm.AllModules:
		return 0
	case at < 0:
		return dataflow.Draining
	default:
		return dataflow.Rank(at)
	}
}

// keepUp holds one path. A silent connection stays until its successor is there.
func (h *handler) keepUp(ctx context.Context, w way, d *dialer) {
	patience := redialTime
	if h.Protocol == schemas.ProtocolMPTCP {
		patience = streamRedialTime
	}
	var path *dataflow.Path
	for failures := 0; ctx.Err() == nil; {
		if path == nil || path.Closed() || path.Silence() > patience {
			if fresh, err := h.dial(ctx, w, d, failures); err == nil {
				path, failures = fresh, 0
			} else if failures++; failures == 1 && ctx.Err() == nil {
				h.log.Warn("a datapath cannot be opened", "path", w.module, "error", err)
			}
		}
		again, trouble := time.After(watchInterval), (<-chan struct{})(nil)
		if path != nil && !path.Closed() && path.Silence() == 0 {
			again, trouble = nil, path.Troubled()
		}
		select {
		case <-again:
		case <-trouble:
		case <-ctx.Done():
		}
	}
	if path != nil {
		path.Retire()
	}
}

func (h *handler) dial(ctx context.Context, w way, d *dialer, failures int) (*dataflow.Path, error) {
	h.mu.Lock()
	first, rank := w, h.rankLocked(w)
	if w.module == fsmpm.AllModules && len(h.ways) > 0 {
		// Any module can carry the first subflow.
		first = h.ways[failures%len(h.ways)]
	}
	h.mu.Unlock()
	hello := carrier.Hello{Dataflow: h.ID, Module: w.module, Rank: rank, Epoch: h.flow.Epoch()}
	conn, epoch, err := carrier.Dial(ctx, h.target, first.local, netip.AddrPortFrom(first.gateway, h.Port), hello)
	if errors.Is(err, carrier.ErrRefused) {
		select {
		case h.refused <- struct{}{}:
		default:
		}
	}
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	d.path = h.flow.Attach(string(w.module), h.rankLocked(w), epoch, conn)
	return d.path, nil
}

// watch reports a lost gateway, at most once in each limit.
func (h *handler) watch(limit time.Duration, lost func()) {
	heard, reported := time.Now(), time.Time{}
	for ticks := time.Tick(limit / 10); ; {
		refused := false
		select {
		case <-ticks:
		case <-h.refused:
			refused = true
		case <-h.life.Done():
			return
		}
		h.mu.Lock()
		pathless := len(h.ways) == 0
		h.mu.Unlock()
		if pathless || h.flow.Status().Answers() {
			heard = time.Now()
		}
		if (refused || time.Since(heard) >= limit) && time.Since(reported) >= limit {
			reported = time.Now()
			lost()
		}
	}
}
