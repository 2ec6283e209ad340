package engine

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/contrib/envconfig"
	sdklog "go.temporal.io/sdk/log"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/schemas"
)

// ClusterInEnvironment reports whether the SDK's variables name a cluster. Its default file alone does not:
// that may be there for the temporal command.
func ClusterInEnvironment() bool {
	return cmp.Or(os.Getenv("TEMPORAL_ADDRESS"), os.Getenv("TEMPORAL_PROFILE"), os.Getenv("TEMPORAL_CONFIG_FILE")) != ""
}

// Cluster is the way to an external Temporal cluster.
type Cluster struct {
	Address, Namespace string
	options            client.Options
	log                *slog.Logger
}

// FindCluster takes each setting from the SDK's environment variables, or else from the profile, or else from the SDK's file.
func FindCluster(given schemas.Cluster, log *slog.Logger) (*Cluster, error) {
	settings, err := sdkSettings(given)
	if err != nil {
		return nil, fmt.Errorf("engine.cluster: %w", err)
	}
	if settings.Address == "" {
		return nil, errors.New("engine.cluster.address: the cluster has no address; give it here or in TEMPORAL_ADDRESS")
	}
	options, err := settings.ToClientOptions(envconfig.ToClientOptionsRequest{})
	if err == nil && given.TLS != nil && given.TLS.Certificate != "" {
		err = present(options.ConnectionOptions.TLS, given.TLS)
	}
	if err != nil {
		return nil, fmt.Errorf("engine.cluster.tls: %w", err)
	}
	options.Namespace = cmp.Or(options.Namespace, Namespace)
	options.Logger = sdklog.NewStructuredLogger(slog.New(warningsOnly{log.Handler()}))
	// The SDK would wait up to 10 s between attempts, which is a whole lease.
	retry := backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second}
	options.ConnectionOptions.DialOptions = []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: 5 * time.Second})}
	return &Cluster{options.HostPort, options.Namespace, options, log}, nil
}

func sdkSettings(given schemas.Cluster) (envconfig.ClientConfigProfile, error) {
	// The SDK passes over a file that is missing.
	if path := os.Getenv("TEMPORAL_CONFIG_FILE"); path != "" {
		if _, err := os.Stat(path); err != nil {
			return envconfig.ClientConfigProfile{}, fmt.Errorf("TEMPORAL_CONFIG_FILE: %w", err)
		}
	}
	settings, err := envconfig.LoadClientConfigProfile(envconfig.LoadClientConfigProfileOptions{DisableEnv: true})
	if err != nil {
		return settings, err
	}
	settings.Address, settings.Namespace = cmp.Or(given.Address, settings.Address), cmp.Or(given.Namespace, settings.Namespace)
	if given.APIKey != "" {
		if settings.APIKey, err = secret.Read(given.APIKey); err != nil {
			return settings, err
		}
	}
	if given.TLS != nil {
		settings.TLS = &envconfig.ClientConfigTLS{ServerCACertPath: given.TLS.CA, ServerName: given.TLS.ServerName}
	}
	return settings, settings.ApplyEnvVars(nil)
}

// present loads the profile's client certificate itself, because its key may be in the keystore.
func present(config *tls.Config, given *schemas.ClusterTLS) error {
	if config == nil || len(config.Certificates) > 0 {
		return nil
	}
	own, err := certificate.Load(given.Certificate, given.Key)
	if err == nil {
		config.GetClientCertificate = own.Presenting().GetClientCertificate
	}
	return err
}

// Connect makes an Engine with no server of its own.
func (c *Cluster) Connect(ctx context.Context) (*Engine, error) {
	connected, err := client.DialContext(ctx, c.options)
	if err != nil {
		return nil, fmt.Errorf("connect to the cluster at %s: %w", c.Address, err)
	}
	return &Engine{Client: connected, Disconnect: sync.OnceFunc(connected.Close), stopUI: func() {}, log: c.log}, nil
}

// ConnectWhile makes no call once allowed fails.
func (c *Cluster) ConnectWhile(ctx context.Context, allowed func() error) (*Engine, error) {
	guard := func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
		if err := allowed(); err != nil {
			return status.Error(codes.Canceled, err.Error())
		}
		return invoke(ctx, method, request, reply, conn, options...)
	}
	guarded := *c
	dialling := &guarded.options.ConnectionOptions.DialOptions
	*dialling = append(slices.Clip(*dialling), grpc.WithChainUnaryInterceptor(guard))
	return guarded.Connect(ctx)
}
