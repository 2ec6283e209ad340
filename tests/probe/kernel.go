package main

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// printKernelState lists the addresses, routes and rules of this network namespace, one a line.
func printKernelState() error {
	addresses, addressErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for _, address := range addresses {
		if address.IP.IsGlobalUnicast() {
			fmt.Println("address", address.IP)
		}
	}
	routes, routeErr := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
	for _, route := range routes {
		if route.Table != unix.RT_TABLE_LOCAL && !route.Dst.IP.IsLinkLocalUnicast() {
			fmt.Println("route", route.Dst, route.Table)
		}
	}
	rules, ruleErr := netlink.RuleList(netlink.FAMILY_ALL)
	for _, rule := range rules {
		if rule.Src != nil {
			fmt.Println("rule", rule.Src.IP, rule.Table)
		}
	}
	return errors.Join(addressErr, routeErr, ruleErr)
}
