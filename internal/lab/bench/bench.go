// Package bench is the lab's supervisor. It runs in a user namespace, builds the hosts as network
// namespaces, plays the hardware and the 5G network, and runs each role as a process of its own.
package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/paulmach/orb"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/gnss"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/lab/sim"
	"github.com/frmcs/frmcs/internal/statedir"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// NamespaceAdvice is for a system that does not let users make namespaces.
const NamespaceAdvice = `The lab needs unprivileged user namespaces, or root. To allow them:
  Ubuntu 24.04 and later:  sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
  Debian 10 and older:     sudo sysctl kernel.unprivileged_userns_clone=1
  a container:             run it with --privileged`

// closingTime is how long the gateways get for Close of Operation when the lab is stopped.
const closingTime = 10 * time.Second

var loopback = netip.MustParseAddr("127.0.0.1")

// MultipathOff gives a lab with no Multipath Client or Gateway.
const MultipathOff = "off"

// Options choose a lab.
type Options struct {
	// Management turns FSOMR on for the train and the home Trackside Gateway.
	Management bool
	Dir        string
	// Domains is 1 to 3. Radios is 0 for a plain interface, 1 or 2.
	Domains, Radios int
	StartDomain     fffis.PLMN
	// Timers override the gateways' timers by name.
	Timers map[string]string
	// GPSD replaces the simulated receiver with a gpsd at this address on the onboard host.
	GPSD string
	// Multipath is MultipathOff, or the protocol of every policy. Methods override the policies by category.
	Multipath string
	Methods   map[string]string
	// Voice turns MCPTT on in each domain, and writes profiles for its clients.
	Voice bool
	// WiFi gives the train a bearer outside FRMCS.
	WiFi bool
	// Cut lists the links that are cut from the start.
	Cut []string
	// Program runs the roles in place of this one.
	Program string
	// Capture is the path of a pcap file to write.
	Capture string
	// Temporal is the address of a cluster for the Trackside Gateways. Standby adds a second host for the one at home.
	Temporal string
	Lease    time.Duration
	Standby  bool
}

type bench struct {
	life     context.Context
	options  Options
	domains  []domain
	apps     []app
	hosts    map[string]*namespace
	nodes    map[string]*node
	air      *air
	shapers  map[string]*shaper
	modems   []*sim.Modem
	receiver *sim.Receiver
	manifest manifest.Manifest
	requests sync.WaitGroup
}

// Run brings a lab up, calls ready, and takes the lab down when ctx ends. The namespaces end with the process.
func Run(ctx context.Context, options Options, ready func(*manifest.Manifest)) error {
	if options.Domains < 1 || options.Domains > len(allDomains) || options.Radios < 0 || options.Radios > 2 {
		return errors.New("a lab has 1 to 3 domains and 0 to 2 radios")
	}
	if options.WiFi && (options.Radios == 0 || options.Multipath == MultipathOff) {
		return errors.New("--wifi needs a radio module and multipath")
	}
	if !slices.Contains([]string{"quic", "mptcp", "tunnel", "none", MultipathOff}, options.Multipath) {
		return fmt.Errorf("--multipath is quic, mptcp, tunnel, none or off, not %q", options.Multipath)
	}
	if options.Standby && options.Temporal == "" {
		return errors.New("--standby needs --temporal")
	}
	folder, err := lockFolder(&options.Dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	b := &bench{life: life, options: options, domains: allDomains[:options.Domains], hosts: map[string]*namespace{}, nodes: map[string]*node{}}
	b.apps = slices.DeleteFunc(slices.Clone(allApps), func(a app) bool { return !slices.Contains(b.gateways(), a.gateway) })
	defer b.requests.Wait()
	defer end()
	defer b.stopNodes()
	defer os.Remove(b.path(manifest.FileName))
	for _, step := range []func() error{b.buildTopology, b.installHardware, b.prepareLinks, b.writeFiles, b.servePKI, b.serveCores, b.describe, b.describeVoice, b.joinCluster, b.forwardMonitors, b.capture} {
		if err := step(); err != nil {
			return err
		}
	}
	stopControl, err := b.serveControl(folder)
	if err != nil {
		return err
	}
	defer stopControl()
	if err := b.startNodes(ctx); err != nil {
		return err
	}
	data, err := json.MarshalIndent(b.manifest, "", "  ")
	if err == nil {
		err = statedir.WriteFile(b.path(manifest.FileName), append(data, '\n'))
	}
	if err != nil {
		return err
	}
	ready(&b.manifest)
	<-ctx.Done()
	return nil
}

func lockFolder(dir *string) (folder *os.File, err error) {
	if *dir, err = filepath.Abs(*dir); err == nil {
		err = os.MkdirAll(*dir, 0o700)
	}
	if err == nil {
		folder, err = os.Open(*dir)
	}
	if err != nil {
		return nil, fmt.Errorf("prepare the lab's folder: %w", err)
	}
	if unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return nil, errors.Join(fmt.Errorf("a lab is up in %s already", *dir), folder.Close())
	}
	// A lab that was killed leaves its manifest behind.
	_ = os.Remove(filepath.Join(*dir, manifest.FileName))
	return folder, nil
}

func (b *bench) path(parts ...string) string {
	return filepath.Join(append([]string{b.options.Dir}, parts...)...)
}

func (b *bench) profilePath(node string) string { return b.path("profiles", node+".cue") }

func (b *bench) gateways() []string {
	names := []string{onboardNode}
	for _, d := range b.domains {
		names = append(names, d.gateway())
	}
	return names
}

// multipathDomains are those that have a Multipath Gateway.
func (b *bench) multipathDomains() []domain {
	if b.options.Multipath == MultipathOff {
		return nil
	}
	return b.domains
}

func standingIn(d domain) gnss.Fix {
	return gnss.Fix{Valid: true, Point: orb.Point{d.centre(), lineLatitude}, Course: 90}
}

func (b *bench) installHardware() (err error) {
	if tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0); err != nil {
		return fmt.Errorf("the gateways need a TUN device: %w; try: sudo modprobe tun && sudo chmod 666 /dev/net/tun", err)
	} else if err := tun.Close(); err != nil {
		return err
	}
	if b.air, err = newAir(b.hosts[networkHost], b.domains, b.options.Radios); err != nil {
		return fmt.Errorf("set up the radio network, which needs nftables in the kernel: %w", err)
	}
	for radio := 1; radio <= b.options.Radios; radio++ {
		modem, err := sim.NewModem(antenna{b.air, radio}, home.PLMN(), radio)
		if err != nil {
			return err
		}
		b.modems = append(b.modems, modem)
	}
	start, known := b.air.domain(b.options.StartDomain)
	if !known {
		start = home
	}
	b.receiver, err = sim.NewReceiver(b.life, standingIn(start))
	return err
}

// stopNodes lets the train close first, while its peers are still there.
func (b *bench) stopNodes() {
	deadline := time.After(closingTime)
	if standby := b.nodes[standbyNode]; standby != nil {
		// It would take over.
		_, _ = standby.end(syscall.SIGKILL)
	}
	for _, names := range [][]string{b.gateways()[:1], b.gateways()[1:]} {
		var closing sync.WaitGroup
		for _, name := range names {
			if n := b.nodes[name]; n != nil {
				closing.Go(func() { _, _ = n.end(syscall.SIGTERM) })
			}
		}
		closed := make(chan struct{})
		go func() {
			closing.Wait()
			close(closed)
		}()
		select {
		case <-closed:
			continue
		case <-deadline:
		}
		break
	}
	for _, n := range b.nodes {
		_, _ = n.end(syscall.SIGKILL)
	}
}
