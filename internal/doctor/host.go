package doctor

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// earliest is before any release. A clock without a battery starts long before it.
var earliest = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func (v *visit) checkClock(now time.Time) {
	const fix = "run chrony or systemd-timesyncd; on a train, let chrony follow gpsd"
	switch shown := now.UTC().Format(time.DateTime); {
	case now.Before(earliest):
		v.report(Fail, "clock", fix, "it is %s UTC here, so every certificate will seem not yet valid", shown)
	case !clockIsDisciplined():
		v.report(Warn, "clock", fix, "it is %s UTC here, and no time source keeps the clock", shown)
	default:
		v.ok("clock", "it is %s UTC, and the clock is synchronised", shown)
	}
}

func (v *visit) checkInterfaces() {
	for _, want := range v.interfaces {
		if want.value == "" {
			continue
		}
		device, err := net.InterfaceByName(want.value)
		if err != nil {
			v.report(Fail, "interfaces", "choose one that `ip link` lists, or load its driver", "%s: there is no interface %s", want.field, want.value)
			continue
		}
		have, _ := device.Addrs()
		missing := slices.DeleteFunc(slices.Clone(want.addresses), func(prefix netip.Prefix) bool {
			return slices.ContainsFunc(have, func(addr net.Addr) bool {
				own, _ := netip.ParsePrefix(addr.String())
				return own.Addr() == prefix.Addr()
			})
		})
		for _, prefix := range missing {
			fix := fmt.Sprintf("run `sudo ip address add %s dev %s`, and add it to the host's network settings", prefix, want.value)
			v.report(Fail, "interfaces", fix, "%s: %s does not have %s", want.field, want.value, prefix.Addr())
		}
		if len(missing) == 0 {
			v.ok("interfaces", "%s: %s is there", want.field, want.value)
		}
	}
}

func (v *visit) checkPorts() {
	for _, want := range v.listeners {
		if want.value == "" {
			continue
		}
		listener, err := net.Listen("tcp", want.value)
		_, port, _ := net.SplitHostPort(want.value)
		switch {
		case err == nil:
			_ = listener.Close()
			v.ok("ports", "%s: %s is free", want.field, want.value)
		case errors.Is(err, syscall.EADDRINUSE) && v.running:
			v.ok("ports", "%s: %s is taken, and %s shows that the role is running", want.field, want.value, v.device)
		case errors.Is(err, syscall.EADDRINUSE):
			v.report(Fail, "ports", fmt.Sprintf("find its holder with `sudo ss -tlnp sport = :%s`, or change %s", port, want.field), "%s: %s is taken", want.field, want.value)
		case errors.Is(err, syscall.EACCES):
			v.report(Fail, "ports", "choose a port from 1024 up, or grant CAP_NET_BIND_SERVICE", "%s: %v", want.field, err)
		case v.rawSockets && errors.Is(err, syscall.EADDRNOTAVAIL):
			v.report(Warn, "ports", "nothing, if it is one of the floating addresses", "%s: %v", want.field, err)
		default:
			v.report(Fail, "ports", "give an address of this host, or leave the host out", "%s: %v", want.field, err)
		}
	}
}
