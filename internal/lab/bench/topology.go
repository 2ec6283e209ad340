package bench

import (
	"errors"
	"fmt"
	"slices"

	"github.com/frmcs/frmcs/internal/hostnet"
)

func (b *bench) buildTopology() error {
	names := append([]string{networkHost, pkiHost}, b.gateways()...)
	for _, d := range b.domains {
		names = append(names, d.Node(), d.core(), d.multipathGateway())
	}
	for _, a := range b.apps {
		names = append(names, a.Name)
	}
	if b.options.Standby {
		names = append(names, standbyNode, switchHost)
	}
	for _, name := range names {
		host, err := newNamespace()
		if err != nil {
			return fmt.Errorf("make a network namespace: %w\n%s", err, NamespaceAdvice)
		}
		b.hosts[name] = host
	}
	for _, build := range []func() error{b.buildDataNetwork, b.buildRadioLinks, b.buildWiFi, b.buildApplicationNetworks} {
		if err := build(); err != nil {
			return fmt.Errorf("build the lab's network: %w", err)
		}
	}
	return nil
}

func (b *bench) buildDataNetwork() error {
	network := b.hosts[networkHost]
	faults := []error{network.do(func() error {
		// A shaped packet comes back in on another interface than its source's.
		return errors.Join(hostnet.SetSysctl("net/ipv4/conf/all/rp_filter", "0"), hostnet.SetSysctl("net/ipv4/conf/default/rp_filter", "0"),
			hostnet.SetSysctl("net/ipv6/conf/all/keep_addr_on_down", "1"), hostnet.EnableForwarding(home.Server().V4), hostnet.EnableForwarding(home.Server().V6))
	})}
	for _, d := range b.domains {
		bridge, service := "service-"+d.letter, d.serviceNet()
		router := service.host(routerHost)
		faults = append(faults, network.addBridge(bridge, router),
			network.attach(bridge, d.Node(), b.hosts[d.Node()], d.Server(), router),
			network.attach(bridge, d.gateway(), b.hosts[d.gateway()], service.host(tracksideHost), router),
			network.attach(bridge, d.core(), b.hosts[d.core()], service.host(coreHost), router),
			network.attach(bridge, d.multipathGateway(), b.hosts[d.multipathGateway()], service.host(multipathHost), router),
			network.do(func() error { return route(d.pools(), service.host(multipathHost)) }))
		if d == home && b.options.Radios == 0 {
			faults = append(faults, network.attach(bridge, onboardNode, b.hosts[onboardNode], service.host(plainTrainHost), router))
		}
	}
	return errors.Join(faults...)
}

// buildRadioLinks leaves the train's ends bare: the gateway sets them up from what its modems say.
func (b *bench) buildRadioLinks() error {
	network := b.hosts[networkHost]
	var faults []error
	for radio := 1; radio <= b.options.Radios; radio++ {
		for _, context := range pduContexts {
			name := radioInterface(radio, context)
			faults = append(faults, network.wire(name, "", b.hosts[onboardNode], name))
			for _, d := range b.domains {
				faults = append(faults, network.do(func() error { return configure(name, d.radioNet(radio, context).host(routerHost).Prefixes()...) }))
			}
		}
	}
	return errors.Join(faults...)
}

func (b *bench) buildWiFi() error {
	if !b.options.WiFi {
		return nil
	}
	network, train := b.hosts[networkHost], b.hosts[onboardNode]
	return errors.Join(network.wire(wifiLink, "", train, wifiLink),
		network.do(func() error { return configure(wifiLink, wifiNet.host(routerHost).Prefixes()...) }),
		train.do(func() error { return join(wifiLink, wifiNet.host(plainTrainHost), wifiNet.host(routerHost)) }))
}

func (b *bench) buildApplicationNetworks() error {
	var faults []error
	for _, gateway := range b.gateways() {
		if b.hasStandby(gateway) {
			faults = append(faults, b.buildSharedNetwork())
		} else {
			faults = append(faults, b.hosts[gateway].addBridge(lanBridge, lanOf(gateway).host(routerHost)))
		}
	}
	connect := func(gateway, host string, own addresses) error {
		return b.bridgeOf(gateway).attach(lanBridge, host, b.hosts[host], own, lanOf(gateway).host(routerHost))
	}
	for _, a := range b.apps {
		faults = append(faults, connect(a.gateway, a.Name, a.Addresses()))
	}
	return errors.Join(errors.Join(faults...), connect(home.gateway(), pkiHost, lanOf(home.gateway()).host(pkiRouter)),
		b.hosts[pkiHost].do(func() error {
			return configure("lo", slices.Concat(pkiDNS.Hosts(), pkiWeb.Hosts(), pkiOutside.Hosts())...)
		}))
}
