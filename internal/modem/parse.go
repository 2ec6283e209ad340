package modem

import (
	"encoding/csv"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// fields is the values of one information line. Reading past its end gives an empty value.
type fields []string

func (f fields) at(i int) string {
	if i < len(f) {
		return strings.TrimSpace(f[i])
	}
	return ""
}

func fieldsOf(line, prefix string) (fields, bool) {
	rest, ok := strings.CutPrefix(line, prefix)
	if !ok {
		return nil, false
	}
	reader := csv.NewReader(strings.NewReader(rest))
	reader.TrimLeadingSpace, reader.LazyQuotes = true, true
	values, err := reader.Read()
	return values, err == nil
}

func replies(lines []string, prefix string) (all []fields) {
	for _, line := range lines {
		if f, ok := fieldsOf(line, prefix); ok {
			all = append(all, f)
		}
	}
	return all
}

// isUnsolicited tells a +C5GREG report from the reply to the query by shape: the reply's second
// value is a status, the report's a tracking area or nothing. LTE's +CEREG says nothing of 5G.
func isUnsolicited(line string) bool {
	if f, ok := fieldsOf(line, "+C5GREG:"); ok {
		return f.at(1) == "" || len(f.at(1)) > 2
	}
	return strings.HasPrefix(line, "+CGEV:")
}

// Registration is where a modem stands with the 5G network.
type Registration struct {
	// PLMN is empty unless the modem is registered.
	PLMN   fffis.PLMN
	Cell   fffis.CellID
	Denied bool
}

func parseRegistration(status, operator []string) Registration {
	const home, denied, roaming = "1", "3", "5"
	var r Registration
	states, operators := replies(status, "+C5GREG:"), replies(operator, "+COPS:")
	if len(states) == 0 {
		return r
	}
	state := states[0]
	r.Denied = state.at(1) == denied
	if state.at(1) != home && state.at(1) != roaming || len(operators) == 0 {
		return r
	}
	code := operators[0].at(2)
	if !plmnPattern.MatchString(code[:min(3, len(code))] + "-" + code[min(3, len(code)):]) {
		return r
	}
	r.PLMN = fffis.PLMN(code[:3] + "-" + code[3:])
	if cell, err := strconv.ParseUint(state.at(3), 16, 36); err == nil {
		r.Cell = fffis.CellID(fmt.Sprintf("%s.%09X", r.PLMN, cell))
	}
	return r
}

// Session is an active PDU session.
type Session struct {
	DNN       string
	Addresses []netip.Prefix
	Gateways  []netip.Addr
	DNS       []netip.Addr
	// MTU is zero if the network gave none.
	MTU int
}

// parseSession reads +CGCONTRDP, which has one line for each IP version.
func parseSession(lines []string) Session {
	var s Session
	for _, f := range replies(lines, "+CGCONTRDP:") {
		address, ok := parsePrefix(f.at(3))
		if !ok {
			continue
		}
		s.DNN, s.Addresses = f.at(2), append(s.Addresses, address)
		if gateway, ok := parsePrefix(f.at(4)); ok {
			s.Gateways = append(s.Gateways, gateway.Addr())
		}
		for _, i := range []int{5, 6} {
			if server, ok := parsePrefix(f.at(i)); ok {
				s.DNS = append(s.DNS, server.Addr())
			}
		}
		if mtu, err := strconv.Atoi(f.at(11)); err == nil && mtu >= 1280 && mtu <= 9000 {
			s.MTU = mtu
		}
	}
	return s
}

// parsePrefix reads an address, with or without its mask, in dotted decimal or in colon notation.
func parsePrefix(text string) (netip.Prefix, bool) {
	var addr netip.Addr
	var mask net.IPMask
	if strings.Contains(text, ":") {
		address, _, _ := strings.Cut(strings.ReplaceAll(text, "/", " "), " ")
		addr, _ = netip.ParseAddr(address)
		addr = addr.WithZone("")
	} else {
		var octets []byte
		for number := range strings.SplitSeq(text, ".") {
			octet, err := strconv.ParseUint(number, 10, 8)
			if err != nil {
				return netip.Prefix{}, false
			}
			octets = append(octets, byte(octet))
		}
		if len(octets) == 2*net.IPv4len || len(octets) == 2*net.IPv6len {
			octets, mask = octets[:len(octets)/2], octets[len(octets)/2:]
		}
		addr, _ = netip.AddrFromSlice(octets)
	}
	bits, _ := mask.Size()
	if bits == 0 {
		bits = addr.BitLen()
	}
	return netip.PrefixFrom(addr, bits), addr.IsValid() && !addr.IsUnspecified()
}
