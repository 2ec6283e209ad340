// Package monitor tells those who watch a role how it is: health endpoints, Prometheus metrics, and systemd.
package monitor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	maxConnections = 64
	probeTime      = 5 * time.Second
)

// Phase is what a role is doing.
type Phase string

// The phases. Only Serving is ready.
const (
	Starting Phase = "starting"
	// NoCluster is a Trackside Gateway that cannot reach its Temporal cluster.
	NoCluster Phase = "noCluster"
	Standby   Phase = "standby"
	Serving   Phase = "serving"
	Closing   Phase = "closing"
)

var phases = []Phase{Starting, NoCluster, Standby, Serving, Closing}

// Health is the body of /healthz and /readyz.
type Health struct {
	Phase  Phase  `json:"phase"`
	Detail string `json:"detail,omitempty"`
}

// Subject is a role that serves.
type Subject struct {
	// Sample gives its figures. It takes the role's locks, so one that never returns shows a deadlock.
	Sample func(*Samples)
	// Probe, if set, fails when only a restart would help.
	Probe func(context.Context) error
	// Lease, if set, fails once the role may no longer serve.
	Lease func() error
}

// Monitor is safe for concurrent use.
type Monitor struct {
	registry *prometheus.Registry
	steps    *prometheus.HistogramVec
	log      *slog.Logger
	stop     func()
	// probing keeps probes from piling up behind a role that hangs.
	probing chan struct{}

	mu      sync.Mutex
	health  Health
	subject Subject
}

// Start serves /healthz, /readyz and /metrics in plain HTTP, unless the address is empty, and feeds systemd's watchdog if there is one.
func Start(address string, log *slog.Logger) (*Monitor, error) {
	m := &Monitor{registry: prometheus.NewRegistry(), steps: newStepHistogram(), log: log, probing: make(chan struct{}, 1), health: Health{Phase: Starting}}
	m.registry.MustRegister(collector{m}, m.steps, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	web := &http.Server{
		Handler: m.routes(), ReadTimeout: 10 * time.Second, WriteTimeout: 20 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	if address != "" {
		var config net.ListenConfig
		config.SetMultipathTCP(false)
		listener, err := config.Listen(context.Background(), "tcp", address)
		if err != nil {
			return nil, fmt.Errorf("--monitor: %w", err)
		}
		go func() { _ = web.Serve(netutil.LimitListener(listener, maxConnections)) }()
	}
	ctx, cancel := context.WithCancel(context.Background())
	go m.feedWatchdog(ctx)
	m.stop = func() {
		cancel()
		_ = web.Close()
	}
	return m, nil
}

// Close ends the listener and the watchdog's feed.
func (m *Monitor) Close() { m.stop() }

// Serve reports that the role is ready.
func (m *Monitor) Serve(subject Subject) { m.enter(Health{Phase: Serving}, subject) }

// Enter reports any other phase.
func (m *Monitor) Enter(phase Phase, detail string) { m.enter(Health{phase, detail}, Subject{}) }

func (m *Monitor) enter(health Health, subject Subject) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.health != health {
		m.tellSystemd(health)
	}
	m.health, m.subject = health, subject
}

func (m *Monitor) current() (Health, Subject) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.subject.Lease != nil {
		if err := m.subject.Lease(); err != nil {
			return Health{NoCluster, err.Error()}, Subject{}
		}
	}
	return m.health, m.subject
}

var errStuck = errors.New("the role does not answer")

// probe fails if the role is serving and broken. Waiting for a cluster or for its turn is no fault.
func (m *Monitor) probe(ctx context.Context) error {
	_, subject := m.current()
	if subject.Sample == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	select {
	case m.probing <- struct{}{}:
	case <-ctx.Done():
		return errStuck
	}
	sampled := make(chan struct{})
	go func() {
		subject.Sample(&Samples{})
		<-m.probing
		close(sampled)
	}()
	select {
	case <-sampled:
	case <-ctx.Done():
		return errStuck
	}
	if subject.Probe == nil {
		return nil
	}
	return subject.Probe(ctx)
}

func (m *Monitor) routes() http.Handler {
	answer := func(acceptable func(Phase) bool) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			health, _ := m.current()
			err := m.probe(r.Context())
			if err != nil {
				health.Detail = err.Error()
			}
			w.Header().Set("Content-Type", "application/json")
			if err != nil || !acceptable(health.Phase) {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			_ = json.NewEncoder(w).Encode(health)
		}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", answer(func(Phase) bool { return true }))
	mux.Handle("GET /readyz", answer(func(phase Phase) bool { return phase == Serving }))
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, Timeout: 10 * time.Second}))
	return mux
}
