package bench

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
)

const monitorPort = 9464

// forward is the lab's link to the machine's own network: a loopback port that leads to one on a host.
func (b *bench) forward(host *namespace, port uint16) (string, error) {
	return b.forwardTo(host, netip.AddrPortFrom(loopback, port))
}

func (b *bench) forwardTo(from *namespace, to netip.AddrPort) (string, error) {
	listener, err := net.Listen("tcp", netip.AddrPortFrom(loopback, 0).String())
	if err != nil {
		return "", err
	}
	b.relay(listener, func() (net.Conn, error) { return from.dial("tcp", to.String()) })
	return listener.Addr().String(), nil
}

func (b *bench) relay(listener net.Listener, dial func() (net.Conn, error)) {
	context.AfterFunc(b.life, func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go splice(near, dial)
		}
	}()
}

func splice(near net.Conn, dial func() (net.Conn, error)) {
	defer near.Close()
	far, err := dial()
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(far, near)
		_ = far.Close()
	}()
	_, _ = io.Copy(near, far)
}

// forwardMonitors asks for the monitor through the environment, which an earlier release ignores.
func (b *bench) forwardMonitors() error {
	b.manifest.Monitors = map[string]string{}
	env := append(b.inheritedEnvironment(), "FRMCS_MONITOR="+netip.AddrPortFrom(loopback, monitorPort).String())
	for name, n := range b.nodes {
		address, err := b.forward(b.hosts[name], monitorPort)
		if err != nil {
			return err
		}
		n.env, b.manifest.Monitors[name] = env, "http://"+address
	}
	return nil
}

// inheritedEnvironment keeps a user's own Temporal settings from the nodes, unless they are for the lab's cluster.
func (b *bench) inheritedEnvironment() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == "NOTIFY_SOCKET" || name == "TEMPORAL_ADDRESS" || strings.HasPrefix(name, "TEMPORAL_") && b.options.Temporal == ""
	})
}
