package bench

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/frmcs/frmcs/schemas"
)

// With a standby, the home trackside's application network is a switch that both hosts are on:
//
//	service-a ─┬─ trackside-a ─┬─ switch-a ── rbc-a, ...
//	           └─ standby-a ───┘
const (
	standbyNode, switchHost = "standby-a", "switch-a"
	standbyHost, switchOwn  = 21, 250

	// clusterPort is where each Trackside Gateway finds the cluster, on its own loopback.
	clusterPort = 7233
)

func (b *bench) hasStandby(gateway string) bool {
	return b.options.Standby && gateway == home.gateway()
}

// engineUsers are the nodes whose way to their engine can be cut.
func (b *bench) engineUsers() []string {
	if b.options.Standby {
		return append(b.gateways(), standbyNode)
	}
	return b.gateways()
}

func (b *bench) bridgeOf(gateway string) *namespace {
	if b.hasStandby(gateway) {
		return b.hosts[switchHost]
	}
	return b.hosts[gateway]
}

// buildSharedNetwork leaves the gateway's addresses to whichever host holds its identity.
func (b *bench) buildSharedNetwork() error {
	service, shared := home.serviceNet(), b.hosts[switchHost]
	faults := []error{
		shared.addBridge(lanBridge, lanOf(home.gateway()).host(switchOwn)),
		b.hosts[networkHost].attach("service-"+home.letter, standbyNode, b.hosts[standbyNode], service.host(standbyHost), service.host(routerHost)),
	}
	for _, name := range []string{home.gateway(), standbyNode} {
		faults = append(faults, shared.wire(name, lanBridge, b.hosts[name], lanBridge), b.hosts[name].do(func() error { return configure(lanBridge) }))
	}
	return errors.Join(faults...)
}

// forwardAPI reaches a pair as its applications do, so that the URL stays the same after a take-over.
func (b *bench) forwardAPI(gateway string) (string, error) {
	if b.hasStandby(gateway) {
		return b.forwardTo(b.hosts[switchHost], netip.AddrPortFrom(lanOf(gateway).host(routerHost).V4, apiPort))
	}
	return b.forward(b.hosts[gateway], apiPort)
}

// joinCluster points the Trackside Gateways at the cluster, and defines the standby on the same profile as its partner.
func (b *bench) joinCluster() error {
	if b.options.Temporal == "" {
		return nil
	}
	if _, _, err := net.SplitHostPort(b.options.Temporal); err != nil {
		return fmt.Errorf("--temporal: %w", err)
	}
	inside := netip.AddrPortFrom(loopback, clusterPort)
	for _, name := range b.gateways()[1:] {
		text, err := os.ReadFile(b.profilePath(name))
		if err == nil {
			text = fmt.Appendf(text, "engine: cluster: {address: %q, lease: %q, floatingAddresses: %t}\n", inside, b.options.Lease, b.hasStandby(name))
			err = os.WriteFile(b.profilePath(name), text, 0o600)
		}
		if err == nil {
			_, err = schemas.Vet(b.profilePath(name))
		}
		if err != nil {
			return err
		}
		gateway := b.manifest.Gateways[name]
		gateway.UI = ""
		b.manifest.Gateways[name] = gateway
	}
	if b.options.Standby {
		args := []string{"trackside", "--profile", b.profilePath(home.gateway()), "--state", b.path("state", standbyNode)}
		b.nodes[standbyNode] = &node{name: standbyNode, log: b.path("logs", standbyNode+".log"), args: args}
	}
	for _, name := range b.engineUsers()[1:] {
		err := b.hosts[name].do(func() error {
			listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(inside))
			if err == nil {
				b.relay(listener, func() (net.Conn, error) { return net.DialTimeout("tcp", b.options.Temporal, 5*time.Second) })
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
