package sim

import (
	"bufio"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Lease is what the network gives a PDU session, once for each IP version.
type Lease struct {
	Address      netip.Prefix
	Gateway, DNS netip.Addr
	MTU          int
}

// Network is the 5G network as one modem meets it.
type Network interface {
	// Cell is the serving cell's identity, if the domain has coverage here.
	Cell(plmn fffis.PLMN) (id uint64, covered bool)
	// Activate returns nothing for a DNN that the domain does not have.
	Activate(context int, plmn fffis.PLMN, dnn string) []Lease
	Deactivate(context int)
}

// Modem answers the TS 27.007 commands of a 5G standalone module.
type Modem struct {
	*Terminal
	network    Network
	home       fffis.PLMN
	subscriber int

	mu       sync.Mutex
	echo     bool
	reports  bool
	selected fffis.PLMN
	// cell is zero while the modem is not registered.
	cell     uint64
	defined  map[int]string
	sessions map[int][]Lease
}

// NewModem starts a modem with a SIM of the home domain.
func NewModem(network Network, home fffis.PLMN, subscriber int) (*Modem, error) {
	terminal, err := OpenTerminal()
	if err != nil {
		return nil, err
	}
	m := &Modem{Terminal: terminal, network: network, home: home, subscriber: subscriber, echo: true, defined: map[int]string{}, sessions: map[int][]Lease{}}
	go func() {
		for reader := bufio.NewReader(terminal); ; {
			command, err := reader.ReadString('\r')
			if err != nil {
				return
			}
			m.answer(strings.TrimSpace(command))
		}
	}()
	return m, nil
}

func (m *Modem) answer(command string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.echo {
		m.Say(command)
	}
	name, arguments, _ := strings.Cut(command, "=")
	lines, fault := m.executeLocked(strings.ToUpper(name), strings.Split(strings.ReplaceAll(arguments, `"`, ""), ","))
	if fault != "" {
		m.Say("+CME ERROR: " + fault)
		return
	}
	m.Say(append(lines, "OK")...)
}

func (m *Modem) executeLocked(name string, args []string) (lines []string, fault string) {
	args = append(args, "", "")
	switch name {
	case "AT", "AT+CMEE", "AT+CGEREP":
	case "ATE0", "ATE1":
		m.echo = name == "ATE1"
	case "AT+CMEE?":
		return []string{"+CMEE: 2"}, ""
	case "AT+CIMI":
		return []string{fmt.Sprintf("%s%010d", strings.ReplaceAll(string(m.home), "-", ""), m.subscriber)}, ""
	case "AT+C5GREG":
		m.reports = args[0] != "0"
	case "AT+C5GREG?":
		// A module in 5G standalone also says, unasked, that it is not on LTE.
		return []string{"+CEREG: 0", "+C5GREG: 2," + m.registrationLocked()}, ""
	case "AT+COPS?":
		if m.cell == 0 {
			return []string{"+COPS: 1"}, ""
		}
		return []string{fmt.Sprintf(`+COPS: 1,2,"%s",11`, strings.ReplaceAll(string(m.selected), "-", ""))}, ""
	case "AT+COPS":
		return nil, m.selectLocked(args[0], args[2])
	case "AT+CGDCONT":
		m.defined[number(args[0])] = args[2]
	case "AT+CGACT?":
		for _, id := range slices.Sorted(maps.Keys(m.defined)) {
			lines = append(lines, fmt.Sprintf("+CGACT: %d,%d", id, min(1, len(m.sessions[id]))))
		}
	case "AT+CGACT":
		return nil, m.activateLocked(number(args[1]), args[0] == "1")
	case "AT+CGCONTRDP":
		id := number(args[0])
		for _, l := range m.sessions[id] {
			mask := net.CIDRMask(l.Address.Bits(), l.Address.Addr().BitLen())
			lines = append(lines, fmt.Sprintf(`+CGCONTRDP: %d,5,"%s","%s.%s","%s","%s","","","",0,0,%d`,
				id, m.defined[id], dotted(l.Address.Addr().AsSlice()), dotted(mask), dotted(l.Gateway.AsSlice()), dotted(l.DNS.AsSlice()), l.MTU))
		}
	default:
		fault = "operation not supported"
	}
	return lines, fault
}

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func dotted(octets []byte) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", octets), "[]"), " ", ".")
}

func (m *Modem) registrationLocked() string {
	const idle, home, searching, roaming = "0", "1", "2", "5"
	status := roaming
	switch {
	case m.selected == "":
		return idle
	case m.cell == 0:
		return searching
	case m.selected == m.home:
		status = home
	}
	return fmt.Sprintf(`%s,"00A001","%09X",11,1,"01"`, status, m.cell)
}

func (m *Modem) selectLocked(mode, code string) (fault string) {
	switch {
	case mode == "3":
		return ""
	case mode == "2":
		m.selected = ""
	case mode == "1" && len(code) >= 5:
		m.selected = fffis.PLMN(code[:3] + "-" + code[3:])
	default:
		return "incorrect parameters"
	}
	m.dropSessionsLocked()
	if m.followLocked(); m.selected != "" && m.cell == 0 {
		return "no network service"
	}
	return ""
}

func (m *Modem) activateLocked(id int, activate bool) (fault string) {
	switch {
	case !activate:
		m.network.Deactivate(id)
		delete(m.sessions, id)
	case m.cell == 0:
		return "no network service"
	case len(m.sessions[id]) == 0:
		if m.sessions[id] = m.network.Activate(id, m.selected, m.defined[id]); len(m.sessions[id]) == 0 {
			return "missing or unknown DNN"
		}
	}
	return ""
}

func (m *Modem) dropSessionsLocked() {
	for id := range m.sessions {
		m.activateLocked(id, false)
	}
}

// Follow has the modem notice a change in coverage. It registers again by itself, but its sessions are gone.
func (m *Modem) Follow() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.followLocked()
}

func (m *Modem) followLocked() {
	cell, covered := m.network.Cell(m.selected)
	if !covered {
		cell = 0
		m.dropSessionsLocked()
	}
	changed := cell != m.cell
	if m.cell = cell; changed && m.reports {
		m.Say("+C5GREG: " + m.registrationLocked())
	}
}
