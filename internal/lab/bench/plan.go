package bench

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The lab, with d for a domain's number, r for a radio's and c for its PDU context:
//
//	etcs, ato, ... ── onboard ══ radio r ══ network ─┬─ domain-x, mpgateway-x, core-x
//	192.168.10.0/24           10.d.rc.0/24           └─ trackside-x ── rbc-x, ...
//	fd00:10::/64              fd00:d:rc::/64     10.d.0.0/24    192.168.2d.0/24
//	                                             fd00:d::/64    fd00:2d::/64

const (
	onboardNode = "onboard"
	networkHost = "network"
	// lanBridge is the application network's interface at each gateway.
	lanBridge = "apps"
	uplink    = "eth0"

	apiPort = 8443
	uiPort  = 8233

	routerHost, coreHost, domainHost, tracksideHost, plainTrainHost, multipathHost = 1, 5, 10, 20, 30, 40

	// multipathName is the generic name that each domain's DNS server resolves to its own gateway.
	multipathName = "mpgw.frmcs.example"
	multipathPort = 8444
	// wifiLink is the train's bearer outside FRMCS. dnsLink stands for the domains' DNS servers, which can be cut too.
	wifiLink, dnsLink = "wifi", "dns"
	// engineLink stands for the loopback connections to the train's Temporal server.
	engineLink = "engine"

	localDNN, homeRoutedDNN = "frmcs", "frmcs-home"
	radioMTU                = 1400
)

// subnet is an IPv4 /24 and an IPv6 /64, with the same host numbers in both.
type subnet struct{ v4, v6 string }

// addresses is a host's IPv4 and IPv6 address.
type addresses struct{ V4, V6 netip.Addr }

func (s subnet) host(n int) addresses {
	return addresses{netip.MustParseAddr(fmt.Sprintf("%s.%d", s.v4, n)), netip.MustParseAddr(fmt.Sprintf("%s::%d", s.v6, n))}
}

func (a addresses) All() []netip.Addr { return []netip.Addr{a.V4, a.V6} }

// Prefixes are the addresses with their subnet's length.
func (a addresses) Prefixes() []netip.Prefix {
	return []netip.Prefix{netip.PrefixFrom(a.V4, 24), netip.PrefixFrom(a.V6, 64)}
}

// Hosts are the addresses as prefixes of their own.
func (a addresses) Hosts() []netip.Prefix {
	return []netip.Prefix{netip.PrefixFrom(a.V4, 32), netip.PrefixFrom(a.V6, 128)}
}

// domain is one FRMCS domain. The three differ in IP version and SIP transport, so that a journey uses them all.
type domain struct {
	number    int
	letter    string
	overIPv4  bool
	Transport schemas.SIPTransport
}

var allDomains = []domain{{1, "a", false, schemas.SIPOverTLS}, {2, "b", true, schemas.SIPOverTLS}, {3, "c", false, schemas.SIPOverTCP}}

var home = allDomains[0]

func (d domain) PLMN() fffis.PLMN     { return fffis.PLMN(fmt.Sprintf("001-%02d", d.number)) }
func (d domain) Realm() schemas.Realm { return schemas.Realm(d.letter + ".example") }
func (d domain) Node() string         { return "domain-" + d.letter }
func (d domain) gateway() string      { return "trackside-" + d.letter }
func (d domain) Server() addresses    { return d.serviceNet().host(domainHost) }

// DNS is the addresses of the 5G network's DNS server.
func (d domain) DNS() []netip.Addr { return d.serviceNet().host(coreHost).All() }

// core is the host of the 5G network's DNS server and PCF.
func (d domain) core() string { return "core-" + d.letter }

func (d domain) multipathGateway() string {
	if d == home {
		return "mpgateway"
	}
	return "mpgateway-" + d.letter
}

// pools hold the addresses of the domain's dataflows.
func (d domain) pools() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("10.%d.128.0/17", d.number)), netip.MustParsePrefix(fmt.Sprintf("fd00:%d:ff::/112", d.number))}
}

// radioPrefixes are the networks of one radio's PDU sessions that end in the domain.
func (d domain) radioPrefixes(radio int) (prefixes []netip.Prefix) {
	for _, context := range pduContexts {
		prefixes = append(prefixes, d.radioNet(radio, context).host(0).Prefixes()...)
	}
	return prefixes
}

var wifiNet = subnet{"10.9.0", "fd00:9"}

func (d domain) serviceNet() subnet {
	return subnet{fmt.Sprintf("10.%d.0", d.number), fmt.Sprintf("fd00:%d", d.number)}
}

func (d domain) radioNet(radio, context int) subnet {
	return subnet{fmt.Sprintf("10.%d.%d%d", d.number, radio, context), fmt.Sprintf("fd00:%d:%d%d", d.number, radio, context)}
}

func (d domain) at(port uint16) netip.AddrPort {
	if d.overIPv4 {
		return netip.AddrPortFrom(d.Server().V4, port)
	}
	return netip.AddrPortFrom(d.Server().V6, port)
}

func (d domain) HTTPS() string { return "https://" + d.at(8443).String() }

func (d domain) SIP() string {
	if d.Transport == schemas.SIPOverTCP {
		return d.at(5060).String()
	}
	return d.at(5061).String()
}

// centre is the longitude at which the train stands in the domain. Its border area lies half a degree further east.
func (d domain) centre() float64 { return float64(4 + 2*d.number) }

const lineLatitude = 50.0

// Area is a strip across the line, as [longitude, latitude] corners.
func (d domain) Area() [][2]float64 {
	west, east := d.centre()+0.5, d.centre()+0.75
	return [][2]float64{{west, lineLatitude - 1}, {east, lineLatitude - 1}, {east, lineLatitude + 1}, {west, lineLatitude + 1}}
}

func lanOf(gateway string) subnet {
	number := 10
	if i := slices.IndexFunc(allDomains, func(d domain) bool { return d.gateway() == gateway }); i >= 0 {
		number = 20 + allDomains[i].number
	}
	return subnet{fmt.Sprintf("192.168.%d", number), fmt.Sprintf("fd00:%d", number)}
}

// app is an application, on a host of its own name.
type app struct {
	Name, gateway         string
	Category              fffis.AppCategory
	communication         fffis.CommunicationCategory
	RemoteID              fffis.RemoteID
	Type                  schemas.AppType
	Tight, Incoming, Dual bool
}

var allApps = []app{
	{Name: "etcs", gateway: onboardNode, Category: "etcs", communication: "atp-regular", RemoteID: "id004711.ty02.cc00c.ertms", Type: schemas.TypeI, Incoming: true, Dual: true},
	{Name: "ato", gateway: onboardNode, Category: "ato", communication: "ato", RemoteID: "ato.train-1", Type: schemas.TypeI},
	{Name: "tcms", gateway: onboardNode, Category: "tcms", communication: "tcms", RemoteID: "tcms.train-1", Type: schemas.TypeIV},
	{Name: "cab-radio", gateway: onboardNode, Category: "vas", communication: "default", RemoteID: "cab-radio.train-1", Tight: true},
	{Name: "pis", gateway: onboardNode, Category: "ext.pis", communication: "default", RemoteID: "pis.train-1", Type: schemas.TypeII},
	{Name: "meter", gateway: onboardNode, Category: "ext.meter", communication: "default", RemoteID: "meter.train-1", Type: schemas.TypeIII},
	{Name: "rbc-a", gateway: "trackside-a", Category: "etcs", communication: "atp-regular", RemoteID: "id031123.ty01.cc00c.ertms", Incoming: true},
	{Name: "ato-ts", gateway: "trackside-a", Category: "ato", communication: "ato", RemoteID: "ato-ts.a", Incoming: true},
	{Name: "tcms-ts", gateway: "trackside-a", Category: "tcms", communication: "tcms", RemoteID: "tcms-ts.a", Incoming: true},
	{Name: "dispatcher", gateway: "trackside-a", Category: "vas", communication: "default", RemoteID: "dispatcher.a", Tight: true},
	{Name: "rbc-b", gateway: "trackside-b", Category: "etcs", communication: "atp-regular", RemoteID: "id035001.ty01.cc00d.ertms", Incoming: true},
	{Name: "rbc-c", gateway: "trackside-c", Category: "etcs", communication: "atp-regular", RemoteID: "id039001.ty01.cc00e.ertms", Incoming: true},
}

// Addresses are on the network of the application's gateway.
func (a app) Addresses() addresses {
	return lanOf(a.gateway).host(10 + slices.IndexFunc(allApps, func(other app) bool { return other.Name == a.Name }))
}

// The host-to-network destination, behind a router on the home trackside's application network.
const (
	pkiHost     = "pki"
	pkiRemoteID = "pki.a"
	pkiName     = "kms.pki.example"
	pkiRouter   = 100
)

var (
	pkiNet     = subnet{"172.16.1", "fd00:a:1"}
	pkiDNS     = pkiNet.host(53)
	pkiWeb     = pkiNet.host(80)
	pkiOutside = subnet{"172.16.2", "fd00:a:2"}.host(80)
)

func radioName(radio int) string { return fmt.Sprintf("radio-%d", radio) }

// radioInterface has the same name on the train and in the network.
func radioInterface(radio, context int) string { return fmt.Sprintf("wwan%d.%d", radio, context) }
