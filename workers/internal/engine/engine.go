// Package engine runs the Temporal server and its UI inside a gateway's process, or connects to a cluster. It is the only
// package that imports the server, which keeps every other package quick to build.
package engine

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	sdklog "go.temporal.io/sdk/log"
	"go.temporal.io/server/common/authorization"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/temporal"
)

const (
	// Namespace holds all of a gateway's workflows.
	Namespace   = "default"
	clusterName = "active"
	// The server has no authentication, so it listens on loopback only.
	loopback  = "127.0.0.1"
	startTime = time.Minute
)

// Engine is a client, with its server unless that is a cluster.
type Engine struct {
	Client client.Client
	// Disconnect closes the client, so that this process records nothing more, as if it had crashed.
	Disconnect func()
	// UI is the address of the Temporal UI, or empty.
	UI     string
	stopUI func()

	log          *slog.Logger
	databasePath string
	// addresses are those of services, and stay the same when the server is restarted.
	addresses []netip.AddrPort
	server    temporal.Server
}

// The worker service runs only system workflows that a gateway has no use for.
var services = []primitives.ServiceName{primitives.FrontendService, primitives.HistoryService, primitives.MatchingService}

// Start opens or creates the database and starts the server. An empty uiAddress turns the UI off.
func Start(ctx context.Context, databasePath, uiAddress string, log *slog.Logger) (_ *Engine, err error) {
	e := &Engine{Disconnect: func() {}, stopUI: func() {}, log: log, databasePath: databasePath}
	if e.addresses, err = freeAddresses(loopback, len(services)); err != nil {
		return nil, err
	}
	if err := e.serve(ctx, 0); err != nil {
		return nil, fmt.Errorf("start the engine on %s: %w", databasePath, err)
	}
	frontend := e.addresses[0].String()
	if e.Client, err = dial(ctx, frontend, log); err == nil {
		e.Disconnect = sync.OnceFunc(e.Client.Close)
	}
	if err == nil && uiAddress != "" {
		err = e.startUI(uiAddress, frontend)
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Engine) serve(ctx context.Context, stepBack time.Duration) error {
	store, err := prepareDatabase(e.databasePath)
	if err == nil && e.server == nil {
		_, err = keepStatements(store)
	}
	if err != nil {
		return err
	}
	err = edit(ctx, e.databasePath, func(tx *sql.Tx) error {
		step, err := rewind(ctx, tx, stepBack)
		if step > 0 {
			e.log.Warn("the engine's timers are set back to the clock", "by", step.String())
		}
		if err == nil && e.server == nil {
			return errors.Join(expireOrphans(ctx, tx), nameSearchAttributes(ctx, tx), dropSpareIndexes(ctx, tx))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("prepare its records: %w", err)
	}
	frontend := e.addresses[0].String()
	settings := serverConfig(store, frontend)
	// Static hosts spare a restart the wait for the members of the crashed process to time out.
	hosts := map[primitives.ServiceName]static.Hosts{primitives.WorkerService: static.SingleLocalHost(frontend)}
	var names []string
	for i, service := range services {
		settings.Services[string(service)] = config.Service{RPC: config.RPC{GRPCPort: int(e.addresses[i].Port()), BindOnIP: loopback}}
		hosts[service], names = static.SingleLocalHost(e.addresses[i].String()), append(names, string(service))
	}
	server, err := temporal.NewServer(
		temporal.WithConfig(settings), temporal.ForServices(names), temporal.WithStaticHosts(hosts), temporal.WithLogger(newServerLog(e.log)),
		temporal.WithDynamicConfigClient(tuning), temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithAuthorizer(authorization.NewNoopAuthorizer()),
		temporal.WithClaimMapper(func(*config.Config) authorization.ClaimMapper { return authorization.NewNoopClaimMapper() }))
	if err != nil {
		return err
	}
	e.server = server
	return server.Start()
}

// dial repeats itself because the frontend listens a moment before it serves.
func dial(ctx context.Context, frontend string, log *slog.Logger) (client.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	options := client.Options{HostPort: frontend, Namespace: Namespace, Logger: sdklog.NewStructuredLogger(slog.New(warningsOnly{log.Handler()}))}
	for ticks := time.Tick(10 * time.Millisecond); ; <-ticks {
		connected, err := client.DialContext(ctx, options)
		if err == nil || ctx.Err() != nil {
			return connected, err
		}
	}
}

// Probe fails if the embedded server cannot read its database. A cluster is not this process's to mend.
func (e *Engine) Probe(ctx context.Context) error {
	if e.databasePath == "" {
		return nil
	}
	_, err := e.Client.DescribeWorkflowExecution(ctx, "health.probe.none", "")
	if _, answered := errors.AsType[*serviceerror.NotFound](err); answered || err == nil {
		return nil
	}
	return fmt.Errorf("the engine does not answer: %w", err)
}

// Close stops the UI and the server. It gives the server little time: all that matters is on disk already.
func (e *Engine) Close() error {
	e.stopUI()
	if e.Disconnect(); e.server == nil {
		return nil
	}
	stopped := make(chan error, 1)
	go func() { stopped <- e.server.Stop() }()
	select {
	case err := <-stopped:
		return err
	case <-time.After(time.Second):
		return nil
	}
}

func serverConfig(store *config.SQL, frontend string) *config.Config {
	return &config.Config{
		Global: config.Global{Membership: config.Membership{BroadcastAddress: loopback}},
		Persistence: config.Persistence{
			DefaultStore: store.PluginName, VisibilityStore: store.PluginName, NumHistoryShards: 1,
			DataStores: map[string]config.DataStore{store.PluginName: {SQL: store}},
		},
		ClusterMetadata: &cluster.Config{
			FailoverVersionIncrement: 10, MasterClusterName: clusterName, CurrentClusterName: clusterName,
			ClusterInformation: map[string]cluster.ClusterInformation{clusterName: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: frontend}},
		},
		DCRedirectionPolicy: config.DCRedirectionPolicy{Policy: "noop"},
		Services:            map[string]config.Service{},
	}
}

// freeAddresses holds all its ports until the last is found, so that they differ.
func freeAddresses(host string, count int) ([]netip.AddrPort, error) {
	var addresses []netip.AddrPort
	for range count {
		listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
		if err != nil {
			return nil, fmt.Errorf("find a free port for the engine: %w", err)
		}
		defer listener.Close()
		addresses = append(addresses, netip.MustParseAddrPort(listener.Addr().String()))
	}
	return addresses, nil
}
