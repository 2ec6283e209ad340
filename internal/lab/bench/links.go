package bench

import (
	"cmp"
	"errors"
	"maps"
	"strings"
	"time"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"

	"github.com/frmcs/frmcs/internal/hostnet"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/nft"
)

// prepareLinks names the train's links, and cuts those that start so.
func (b *bench) prepareLinks() error {
	b.shapers = map[string]*shaper{}
	for radio := 1; radio <= b.options.Radios; radio++ {
		s := &shaper{network: b.hosts[networkHost], table: firstShaperTable + radio}
		for _, d := range b.domains {
			s.prefixes = append(s.prefixes, d.radioPrefixes(radio)...)
		}
		b.shapers[radioName(radio)] = s
	}
	if b.options.WiFi {
		b.shapers[wifiLink] = &shaper{network: b.hosts[networkHost], table: firstShaperTable, prefixes: wifiNet.host(0).Prefixes()}
	}
	var faults []error
	for _, link := range b.options.Cut {
		faults = append(faults, b.cut(link, true))
	}
	return errors.Join(faults...)
}

func (b *bench) cut(link string, cut bool) error {
	links := maps.Clone(b.shapers)
	links[dnsLink], links[engineLink] = nil, nil
	for _, name := range b.engineUsers() {
		links[engineLink+"-"+name] = nil
	}
	if _, err := manifest.Lookup("link", links, link); err != nil {
		return err
	}
	if name, isEngine := strings.CutPrefix(link, engineLink); isEngine {
		return b.hosts[cmp.Or(strings.TrimPrefix(name, "-"), onboardNode)].do(func() error { return cutEngine(cut) })
	}
	return b.air.change(func() { b.air.cut[link] = cut })
}

// cutEngine drops what the current host sends to itself, but for the forwarded API and monitor.
func cutEngine(cut bool) error {
	conn, err := nftables.New()
	if err != nil {
		return err
	}
	table := nft.NewTable(conn, "lab")
	if cut {
		for _, port := range []uint16{apiPort, monitorPort} {
			table.Input(nft.In("lo"), nft.FromPort(port), nft.Accept)
			table.Input(nft.In("lo"), nft.ToPort(port), nft.Accept)
		}
		table.Input(nft.In("lo"), nft.To(hostnet.HostPrefix(loopback)), nft.Drop)
	}
	return table.Commit()
}

func (b *bench) shape(link string, shape control.Shape) error {
	s, err := manifest.Lookup("link", b.shapers, link)
	switch {
	case err != nil:
		return err
	case shape.Delay < 0 || shape.Delay > 5*time.Second:
		return errors.New("the delay must be from 0 to 5s")
	case !(shape.Loss >= 0 && shape.Loss <= 100):
		return errors.New("the loss must be from 0 to 100 percent")
	case shape.Rate != 0 && !(shape.Rate >= 0.01 && shape.Rate <= 1000):
		return errors.New("the rate must be from 0.01 to 1000 Mbit/s")
	}
	return s.set(b.life, shape)
}

// coverWiFi takes the carrier away, which the train notices.
func (b *bench) coverWiFi(covered bool) error {
	if _, err := manifest.Lookup("link", b.shapers, wifiLink); err != nil {
		return err
	}
	return b.hosts[networkHost].do(func() error {
		link := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: wifiLink}}
		if covered {
			return netlink.LinkSetUp(link)
		}
		return netlink.LinkSetDown(link)
	})
}
