package engine

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"

	ui "github.com/temporalio/ui-server/v2/server"
	uiconfig "github.com/temporalio/ui-server/v2/server/config"
	"github.com/temporalio/ui-server/v2/server/server_options"
)

// startUI serves the UI read-only: it has no login, and ending a workflow by hand would strand its tunnel.
func (e *Engine) startUI(address, frontend string) error {
	// The UI ends the process if it cannot listen, so the address is tried first.
	trial, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("engine.ui: %w", err)
	}
	bound := netip.MustParseAddrPort(trial.Addr().String())
	if err := trial.Close(); err != nil {
		return fmt.Errorf("engine.ui: %w", err)
	}
	port := strconv.Itoa(int(bound.Port()))
	server := ui.NewServer(server_options.WithConfigProvider(&uiconfig.Config{
		TemporalGRPCAddress: frontend, Host: bound.String()[:len(bound.String())-len(port)-1], Port: int(bound.Port()),
		EnableUI: true, DefaultNamespace: Namespace, DisableWriteActions: true, DisableNewsFetch: true, HideLogs: true,
		CORS: uiconfig.CORS{CookieInsecure: true},
	}))
	go func() { _ = server.Start() }()
	e.UI, e.stopUI = "http://"+bound.String(), server.Stop
	return nil
}
