package bench

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	startTime = 90 * time.Second
	// serviceTime is how long a restart waits for service, which may be down on purpose.
	serviceTime  = 10 * time.Second
	pollInterval = 25 * time.Millisecond
)

// describe defines the nodes, forwards their ports, and fills the manifest in.
func (b *bench) describe() error {
	identity := func(name string) manifest.Identity {
		return manifest.Identity{Cert: b.path("pki", name+".crt"), Key: b.path("pki", name+".key")}
	}
	ca := b.path("pki", "ca.crt")
	m := manifest.Manifest{
		Version: 1, Gateways: map[string]manifest.Gateway{}, Apps: map[string]manifest.App{}, Domains: map[string]manifest.Domain{}, Operator: identity("operator"),
		MultipathGateways: map[string]manifest.Gateway{},
		Networks:          map[string]manifest.Network{pkiHost: {Gateway: home.gateway(), Host: pkiHost, RemoteID: pkiRemoteID, Name: pkiName, Outside: pkiOutside.All()}},
	}
	define := func(name, role string, more ...string) *node {
		b.nodes[name] = &node{name: name, log: b.path("logs", name+".log"), args: append([]string{role, "--profile", b.profilePath(name)}, more...)}
		return b.nodes[name]
	}
	for _, d := range b.domains {
		m.Domains[d.Node()] = manifest.Domain{
			PLMN: d.PLMN(), Realm: string(d.Realm()), IPv4: d.Server().V4, IPv6: d.Server().V6, CA: ca, Profile: b.profilePath(d.Node()), Log: define(d.Node(), "domain").log,
		}
	}
	for _, name := range b.gateways() {
		role, _, _ := strings.Cut(name, "-")
		api, apiErr := b.forwardAPI(name)
		ui, uiErr := b.forward(b.hosts[name], uiPort)
		if err := errors.Join(apiErr, uiErr); err != nil {
			return err
		}
		state := b.path("state", name)
		m.Gateways[name] = manifest.Gateway{API: "https://" + api, UI: "http://" + ui, CA: ca, Profile: b.profilePath(name), State: state, Log: define(name, role, "--state", state).log}
	}
	for _, d := range b.multipathDomains() {
		name := d.multipathGateway()
		api, err := b.forward(b.hosts[name], multipathPort)
		if err != nil {
			return err
		}
		state := b.path("state", name)
		m.MultipathGateways[name] = manifest.Gateway{API: "https://" + api, CA: ca, Profile: b.profilePath(name), State: state, Log: define(name, "mpgateway", "--state", state).log}
	}
	for _, a := range b.apps {
		tuple := fffis.RegisterData{AppCategory: a.Category, StaticID: fffis.StaticID(a.Name), CouplingMode: fffis.Loose}
		if a.Tight {
			tuple.CouplingMode = fffis.Tight
		}
		m.Apps[a.Name] = manifest.App{
			Gateway: a.gateway, Host: a.Name, IPv4: a.Addresses().V4, IPv6: a.Addresses().V6, Identity: identity(a.Name),
			RegisterData: tuple, CommunicationCategory: a.communication, RemoteID: a.RemoteID,
		}
	}
	b.manifest = m
	return nil
}

func (n *namespace) dial(network, address string) (conn net.Conn, err error) {
	// A name would be resolved by another goroutine, which is outside the namespace.
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: 30 * time.Second}
	dialer.SetMultipathTCP(false)
	err = n.do(func() error {
		conn, err = dialer.Dial(network, address)
		return err
	})
	return conn, err
}

// startNodes starts the domains first, so that no gateway wastes an attempt.
func (b *bench) startNodes(ctx context.Context) error {
	domains := slices.Concat(slices.Collect(maps.Keys(b.manifest.Domains)), slices.Collect(maps.Keys(b.manifest.MultipathGateways)))
	stages := [][]string{domains, b.gateways()}
	if b.options.Standby {
		stages = append(stages, []string{standbyNode})
	}
	for _, names := range stages {
		group, ctx := errgroup.WithContext(ctx)
		for _, name := range names {
			group.Go(func() error { return b.startNode(ctx, b.nodes[name], true) })
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
	return nil
}

// startNode returns when the role answers and, for a gateway, has its MC users registered.
func (b *bench) startNode(ctx context.Context, n *node, needsService bool) error {
	if n.name == onboardNode && !n.current().running() {
		b.receiver.Reset()
		for _, modem := range b.modems {
			modem.Reset()
		}
	}
	p, err := n.launch(b.hosts[n.name], b.options.Program)
	if err != nil {
		return err
	}
	probe, err := b.probeOf(n.name)
	if err != nil {
		return err
	}
	var answering time.Time
	for deadline := time.After(startTime); ; {
		answers, serves := probe(ctx)
		if answers && answering.IsZero() {
			answering = time.Now()
		}
		if serves || answers && !needsService && time.Since(answering) > serviceTime {
			return nil
		}
		select {
		case <-time.After(pollInterval):
		case <-p.exited:
			return fmt.Errorf("%s exited with code %d:\n%s", n.name, p.exitCode(), tail(n.log))
		case <-deadline:
			return fmt.Errorf("%s was not ready within %s:\n%s", n.name, startTime, tail(n.log))
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (b *bench) probeOf(name string) (func(context.Context) (answers, serves bool), error) {
	if _, isGateway := b.manifest.Gateways[name]; !isGateway {
		port := uint16(multipathPort)
		if name == standbyNode {
			port = monitorPort
		}
		if _, isDomain := b.manifest.Domains[name]; isDomain {
			port = apiPort
		}
		return func(context.Context) (bool, bool) {
			conn, err := b.hosts[name].dial("tcp", netip.AddrPortFrom(loopback, port).String())
			if err == nil {
				_ = conn.Close()
			}
			return err == nil, err == nil
		}, nil
	}
	gateway, err := b.manifest.OperatorOf(name)
	return func(ctx context.Context) (bool, bool) {
		status, err := gateway.Status(ctx)
		return err == nil, err == nil && b.inService(status) && b.hasAllPaths(status)
	}, err
}

func (b *bench) inService(status operator.Status) bool {
	if status.ServingDomain == schemas.GSMR {
		return true
	}
	for _, hosted := range status.Applications {
		i := slices.IndexFunc(b.apps, func(a app) bool { return a.Name == string(hosted.StaticID) })
		exempt := i >= 0 && (b.apps[i].Tight || b.apps[i].Type == schemas.TypeII && !slices.Contains(b.applicableDomains(), status.ServingDomain))
		if !exempt && (len(hosted.Users) == 0 || hosted.Users[0].State != string(machines.UserReady)) {
			return false
		}
	}
	return true
}

// hasAllPaths makes sure that a link can be cut as soon as the lab is up.
func (b *bench) hasAllPaths(status operator.Status) bool {
	for _, flow := range status.Dataflows {
		if slices.ContainsFunc(status.Radios, func(r operator.Radio) bool { return r.State != string(machines.RadioConnected) }) {
			return false
		}
		for _, module := range flow.Modules {
			answers := slices.ContainsFunc(flow.Paths, func(p dataflow.PathStatus) bool {
				return (p.Name == string(module) || flow.Protocol == schemas.ProtocolMPTCP) && p.State != machines.PathProbing
			})
			if !answers && !b.air.isCut(string(module)) {
				return false
			}
		}
	}
	return true
}

func tail(path string) string {
	const shown = 2000
	data, _ := os.ReadFile(path)
	return strings.TrimSpace(string(data[max(0, len(data)-shown):]))
}
