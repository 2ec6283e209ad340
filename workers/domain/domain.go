// Package domain runs the reference FRMCS Service Domain: an identity server, an MCData server and an MCPTT server for labs and test benches.
package domain

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/mcserver"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/pttserver"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers"
)

// Run serves until ctx ends.
func Run(ctx context.Context, options workers.Options) error {
	profile, err := schemas.LoadDomain(options.Profile)
	if err != nil {
		return err
	}
	watch, err := monitor.Start(options.Monitor, options.Logger())
	if err != nil {
		return err
	}
	defer watch.Close()
	if err := run(ctx, profile, options.State, watch, options.Logger()); err != nil {
		return fmt.Errorf("%s: %w", options.Profile, err)
	}
	return nil
}

func run(ctx context.Context, profile *schemas.Domain, state string, watch *monitor.Monitor, log *slog.Logger) error {
	own, err := certificate.Load(profile.Certificate, profile.Key)
	if err != nil {
		return err
	}
	security := own.Presenting()
	// MC clients and SIP proxies in the field still use TLS 1.2.
	security.MinVersion = tls.VersionTLS12
	identity, err := idms.New(profile)
	if err = errors.Join(err, checkSecrets(profile)); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	qos, err := n5.NewKeeper(n5.Config{PCFs: profile.PCFs, Certificate: profile.Certificate, Key: profile.Key, NotifURI: "https://" + string(profile.Realm), Log: log})
	if err != nil {
		return err
	}
	go qos.Run(ctx)
	server := mcserver.New(ctx, profile, identity, qos, log)
	voice, failed := &voice{}, make(chan error, 1)
	if profile.Voice != nil {
		defer voice.close()
		if err := voice.start(ctx, pttserver.Config{Profile: profile, Registrar: server, QoS: qos, Log: log}, state, watch); err != nil {
			return err
		}
		server.Host(voice.server)
		go func() {
			failed <- voice.engine.FollowClock(ctx)
			stop()
		}()
	}
	if err := serveSIP(ctx, server, profile.Listen, security); err != nil {
		return err
	}

	mux := http.NewServeMux()
	server.MountConfiguration(mux)
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(status{server.Status(), voice.status()})
	})
	if err := identity.Mount(mux); err != nil {
		return err
	}
	listener, err := listen(ctx, "listen.https", profile.Listen.HTTPS)
	if err != nil {
		return err
	}
	web := &http.Server{
		Handler: mux, TLSConfig: security.Clone(), ReadTimeout: 10 * time.Second, WriteTimeout: 20 * time.Second, IdleTimeout: time.Minute,
		MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	defer web.Close()
	log.Info("the Service Domain is running", "realm", profile.Realm)
	watch.Serve(monitor.Subject{Sample: func(s *monitor.Samples) { sample(s, status{server.Status(), voice.status()}) }, Probe: voice.probe})
	if err := web.ServeTLS(listener, "", ""); ctx.Err() == nil {
		return err
	}
	if profile.Voice != nil {
		return <-failed
	}
	return nil
}

// status is the answer to GET /status.
type status struct {
	mcserver.Status
	Voice *pttserver.Status `json:"voice,omitempty"`
}

func serveSIP(ctx context.Context, server *mcserver.Server, addresses schemas.DomainListen, security *tls.Config) error {
	if addresses.SIPTCP != "" {
		listener, err := listen(ctx, "listen.sipTcp", addresses.SIPTCP)
		if err != nil {
			return err
		}
		go server.Serve(listener)
	}
	if addresses.SIPTLS != "" {
		listener, err := listen(ctx, "listen.sipTls", addresses.SIPTLS)
		if err != nil {
			return err
		}
		go server.Serve(tls.NewListener(listener, security))
	}
	return nil
}

// listen opens a listener that closes when ctx ends.
func listen(ctx context.Context, field, address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAliveConfig: sipnet.KeepAlive, Control: func(network, _ string, raw syscall.RawConn) error {
		err := errors.Join(ippath.LimitSilence(raw), ippath.SetDSCP(raw, netip.IPv4Unspecified(), schemas.SignallingFiveQI.DSCP()))
		if err == nil && network == "tcp6" {
			return ippath.SetDSCP(raw, netip.IPv6Unspecified(), schemas.SignallingFiveQI.DSCP())
		}
		return err
	}}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", field, err)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	return listener, nil
}

func checkSecrets(profile *schemas.Domain) error {
	var refs []schemas.SecretRef
	for _, user := range profile.Users {
		if refs = append(refs, user.SIP.Password); user.Login != nil {
			refs = append(refs, user.Login.Password)
		}
	}
	for _, partner := range profile.Partners {
		refs = append(refs, partner.Secret)
	}
	return secret.Check(refs...)
}
