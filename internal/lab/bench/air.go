package bench

import (
	"log/slog"
	"slices"
	"sync"

	"github.com/google/nftables"

	"github.com/frmcs/frmcs/internal/lab/sim"
	"github.com/frmcs/frmcs/internal/nft"
	"github.com/frmcs/frmcs/schemas/fffis"
)

var pduContexts = []int{1, 2}

// air is the 5G network: coverage, addresses, and which radio links pass traffic.
type air struct {
	network *namespace
	domains []domain
	radios  int

	mu        sync.Mutex
	uncovered map[fffis.PLMN]bool
	cut       map[string]bool
	// active holds the interfaces that have a PDU session.
	active map[string]bool
	cell   int
	leases int
}

func newAir(network *namespace, domains []domain, radios int) (*air, error) {
	a := &air{network: network, domains: domains, radios: radios, uncovered: map[fffis.PLMN]bool{}, cut: map[string]bool{}, active: map[string]bool{}, cell: 1}
	return a, a.change(func() {})
}

func (a *air) domain(plmn fffis.PLMN) (domain, bool) {
	if i := slices.IndexFunc(a.domains, func(d domain) bool { return d.PLMN() == plmn }); i >= 0 {
		return a.domains[i], true
	}
	return domain{}, false
}

// change edits the state, and then lets through exactly the links that have a session and are not cut.
func (a *air) change(edit func()) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	edit()
	return a.network.do(func() error {
		conn, err := nftables.New()
		if err != nil {
			return err
		}
		table := nft.NewTable(conn, "air")
		block := func(name string) {
			table.Forward(nft.In(name), nft.Drop)
			table.Forward(nft.Out(name), nft.Drop)
		}
		for radio := 1; radio <= a.radios; radio++ {
			for _, context := range pduContexts {
				if name := radioInterface(radio, context); a.cut[radioName(radio)] || !a.active[name] {
					block(name)
				}
			}
		}
		if a.cut[wifiLink] {
			block(wifiLink)
		}
		return table.Commit()
	})
}

func (a *air) isCut(link string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.cut[link]
}

// antenna is the air as one modem meets it.
type antenna struct {
	*air
	radio int
}

func (a antenna) Cell(plmn fffis.PLMN) (uint64, bool) {
	d, exists := a.domain(plmn)
	a.mu.Lock()
	defer a.mu.Unlock()
	return uint64(d.number<<24 | a.cell), exists && !a.uncovered[plmn]
}

// Activate gives a new address each time, as a real network may.
func (a antenna) Activate(context int, plmn fffis.PLMN, dnn string) (leases []sim.Lease) {
	anchor, _ := a.domain(plmn)
	if dnn == homeRoutedDNN {
		anchor = home
	} else if dnn != localDNN {
		return nil
	}
	if !slices.Contains(pduContexts, context) {
		return nil
	}
	pool := anchor.radioNet(a.radio, context)
	a.setActive(context, true, func() {
		a.leases++
		for i, prefix := range pool.host(2 + a.leases%250).Prefixes() {
			leases = append(leases, sim.Lease{Address: prefix, Gateway: pool.host(routerHost).All()[i], DNS: anchor.DNS()[i], MTU: radioMTU})
		}
	})
	return leases
}

func (a antenna) Deactivate(context int) { a.setActive(context, false, func() {}) }

func (a antenna) setActive(context int, active bool, also func()) {
	err := a.change(func() {
		a.active[radioInterface(a.radio, context)] = active
		also()
	})
	if err != nil {
		slog.Error("a radio link was not switched", "radio", a.radio, "error", err)
	}
}
