// Package mpgateway runs a Multipath Gateway (ETSI TS 103 765-1 5.3.4).
package mpgateway

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/mpserver"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers"
)

const maxConnections = 4096

// Run serves until ctx ends. Its dataflows stay in the state folder, so that a restart only interrupts them.
// It needs Linux and CAP_NET_ADMIN.
func Run(ctx context.Context, options workers.Options) error {
	profile, err := schemas.LoadMultipathGateway(options.Profile)
	if err != nil {
		return err
	}
	security, err := certificate.Server(profile.Certificate, profile.Key, profile.ClientCA)
	if err != nil {
		return fmt.Errorf("%s: %w", options.Profile, err)
	}
	folder, err := statedir.Open(options.State, statedir.Manifest{Role: string(schemas.KindMultipath), Node: profile.Name})
	if err != nil {
		return err
	}
	defer folder.Close()
	log := options.Logger()
	watch, err := monitor.Start(options.Monitor, log)
	if err != nil {
		return err
	}
	defer watch.Close()
	if err := prepareMPTCP(profile, log); err != nil {
		return err
	}
	device, err := hostnet.OpenTUN(profile.Device, dataflow.MTU, profile.AddressPools)
	if err != nil {
		return err
	}
	defer device.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	server, err := mpserver.Start(ctx, profile, security, device, folder.Path(""), log)
	if err != nil {
		return err
	}

	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, "tcp", profile.Listen)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	web := &http.Server{
		Handler: server.Routes(), TLSConfig: security.Clone(), ReadTimeout: 10 * time.Second, WriteTimeout: 20 * time.Second, IdleTimeout: time.Minute,
		MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	context.AfterFunc(ctx, func() { _ = web.Close() })
	log.Info("the Multipath Gateway is running", "listen", profile.Listen)
	watch.Serve(monitor.Subject{Sample: func(s *monitor.Samples) { s.MultipathGateway(server.Status()) }})
	if err := web.ServeTLS(netutil.LimitListener(listener, maxConnections), "", ""); ctx.Err() == nil {
		return err
	}
	return nil
}

func prepareMPTCP(profile *schemas.MultipathGateway, log *slog.Logger) error {
	for name, policy := range profile.Policies {
		if policy.Protocol != schemas.ProtocolMPTCP {
			continue
		}
		if _, err := hostnet.OpenMPTCP(); err != nil {
			return fmt.Errorf("policies.%s: %w", name, err)
		}
		if err := hostnet.MarkQoS(); err != nil {
			log.Warn("marking is not set up", "error", err)
		}
		break
	}
	return nil
}
