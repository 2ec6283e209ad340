package bench

import (
	"bytes"
	"crypto/rand"
	"embed"
	"encoding/json"
	"errors"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"text/template"

	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

//go:embed profiles
var profileFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{"json": func(value any) (string, error) {
	data, err := json.Marshal(value)
	return string(data), err
}}).ParseFS(profileFiles, "profiles/*"))

// mcUser is an MC ID of the lab. One that roams is a visitor in every other domain.
type mcUser struct {
	Name     string
	RemoteID fffis.RemoteID
	Home     domain
	roams    bool
	// Role is set for a voice user.
	Role string
}

func (b *bench) mcUsers() []mcUser {
	users := []mcUser{{Name: pkiHost, RemoteID: pkiRemoteID, Home: home}}
	for _, gateway := range b.gateways() {
		if manager := b.managerOf(gateway); manager != nil {
			users = append(users, *manager)
		}
	}
	for _, a := range b.apps {
		user := mcUser{Name: a.Name, RemoteID: a.RemoteID, Home: b.homeOf(a.gateway), roams: a.gateway == onboardNode}
		if !a.Tight {
			users = append(users, user)
		}
		if user.Name += "-2"; a.Dual {
			users = append(users, user)
		}
	}
	return append(users, b.voiceUsers()...)
}

const managementSource fffis.RemoteID = "fsomr.a"

// managerOf is the MC user of a gateway's profile management, if it has one.
func (b *bench) managerOf(gateway string) *mcUser {
	id := map[string]fffis.RemoteID{onboardNode: manifest.TrainManagement, home.gateway(): managementSource}[gateway]
	if !b.options.Management || id == "" {
		return nil
	}
	return &mcUser{Name: "fsomr-" + gateway, RemoteID: id, Home: home}
}

func (b *bench) homeOf(gateway string) domain {
	for _, d := range b.domains {
		if d.gateway() == gateway {
			return d
		}
	}
	return home
}

// writeFiles makes new certificates and passwords, and the profiles that refer to them.
func (b *bench) writeFiles() error {
	for _, folder := range []string{"pki", "secrets", "profiles", "logs", "state"} {
		if err := os.MkdirAll(b.path(folder), 0o700); err != nil {
			return err
		}
	}
	faults := []error{b.issueCertificates()}
	secrets := []string{"interconnect"}
	for _, user := range b.mcUsers() {
		secrets = append(secrets, user.Name+".login", user.Name+".sip")
	}
	for _, name := range secrets {
		faults = append(faults, os.WriteFile(b.path("secrets", name), []byte(rand.Text()+"\n"), 0o600))
	}
	for _, d := range b.domains {
		faults = append(faults, writeProfile(b.profilePath(d.Node()), "domain.cue.tmpl", b.domainProfile(d)))
	}
	for _, d := range b.multipathDomains() {
		faults = append(faults, writeProfile(b.profilePath(d.multipathGateway()), "mpgateway.cue.tmpl", b.multipathProfile(d)))
	}
	for _, gateway := range b.gateways() {
		faults = append(faults, writeProfile(b.profilePath(gateway), "gateway.cue.tmpl", b.gatewayProfile(gateway)))
	}
	for _, user := range b.voiceUsers() {
		faults = append(faults, writeProfile(b.profilePath(user.Name), "voice.cue.tmpl", b.voiceProfile(user)))
	}
	return errors.Join(faults...)
}

func (b *bench) issueCertificates() error {
	ca, err := pki.NewAuthority(b.path("pki"), "ca")
	if err != nil {
		return err
	}
	holders := map[string][]netip.Addr{"operator": nil}
	for _, a := range b.apps {
		holders[a.Name] = nil
	}
	for _, d := range b.domains {
		holders[d.Node()] = d.Server().All()
		holders[d.core()] = d.serviceNet().host(coreHost).All()
		if _, err := ca.Issue(d.multipathGateway(), multipathName, append(d.serviceNet().host(multipathHost).All(), loopback)...); err != nil {
			return err
		}
	}
	for _, gateway := range b.gateways() {
		holders[gateway] = append(lanOf(gateway).host(routerHost).All(), loopback)
	}
	for name, addresses := range holders {
		if _, err := ca.Issue(name, name, addresses...); err != nil {
			return err
		}
	}
	return nil
}

func writeProfile[T any](path, form string, data T) error {
	var text bytes.Buffer
	if err := templates.ExecuteTemplate(&text, form, data); err != nil {
		return err
	}
	if err := os.WriteFile(path, text.Bytes(), 0o600); err != nil {
		return err
	}
	_, err := schemas.Vet(path)
	return err
}

type domainProfile struct {
	Domain   domain
	Partners []domain
	Users    []mcUser
	Aliases  []fffis.RemoteID
	PCFs     []schemas.PCF
	Voice    bool
}

func (b *bench) domainProfile(d domain) domainProfile {
	p := domainProfile{Domain: d, Voice: b.options.Voice, Partners: slices.DeleteFunc(slices.Clone(b.domains), func(other domain) bool { return other == d })}
	for _, user := range b.mcUsers() {
		if user.Home == d || user.roams {
			p.Users = append(p.Users, user)
		}
		p.Aliases = append(p.Aliases, user.RemoteID)
	}
	p.Aliases, p.PCFs = slices.Compact(p.Aliases), []schemas.PCF{d.pcf()}
	if b.options.Multipath != MultipathOff {
		p.PCFs = append(p.PCFs, pcfAt(d.serviceNet().host(multipathHost), multipathPort, d.pools()))
	}
	return p
}

func pcfAt(host addresses, port uint16, networks []netip.Prefix) schemas.PCF {
	return schemas.PCF{URL: "https://" + netip.AddrPortFrom(host.V6, port).String(), CA: "../pki/ca.crt", Networks: networks}
}

func (d domain) pcf() schemas.PCF {
	return pcfAt(d.serviceNet().host(coreHost), apiPort, slices.Concat(d.radioPrefixes(1), d.radioPrefixes(2)))
}

type multipathProfile struct {
	Name, Domain, Protocol string
	Pools                  []netip.Prefix
	Methods                map[string]string
	PCFs                   []schemas.PCF
}

func (b *bench) multipathProfile(d domain) multipathProfile {
	p := multipathProfile{Name: d.multipathGateway(), Domain: d.Node(), Protocol: b.options.Multipath, Pools: d.pools(), Methods: map[string]string{
		"signalling": "duplication", "atp-regular": "duplication", "ato": "switching", "tcms": "splitting", "default": "switching",
	}}
	maps.Copy(p.Methods, b.options.Methods)
	for _, each := range b.domains {
		p.PCFs = append(p.PCFs, each.pcf())
	}
	return p
}

type gatewayProfile struct {
	Kind             schemas.Kind
	Name             string
	Own              addresses
	Timers           map[string]string
	Home             domain
	Domains          []domain
	Apps             []app
	AliasRealms      []schemas.Realm
	Network          *schemas.Network
	Manager          *mcUser
	ManagementSource fffis.RemoteID

	StartDomain fffis.PLMN
	Applicable  []fffis.PLMN
	Radios      []schemas.Radio
	GNSS        schemas.GNSS
	// Multipath is where the Multipath Gateways are looked up, or empty.
	Multipath string
	WiFi      bool
}

func (b *bench) gatewayProfile(name string) gatewayProfile {
	own := b.homeOf(name)
	p := gatewayProfile{
		Kind: schemas.KindTrackside, Name: name, Own: lanOf(name).host(routerHost), Timers: b.timers(), Home: own, Domains: []domain{own},
		Apps:    slices.DeleteFunc(slices.Clone(b.apps), func(a app) bool { return a.gateway != name }),
		Manager: b.managerOf(name), ManagementSource: managementSource,
	}
	for _, d := range b.domains {
		p.AliasRealms = append(p.AliasRealms, d.Realm())
	}
	if own == home {
		p.Network = &schemas.Network{
			Hosted: schemas.Hosted{RemoteID: pkiRemoteID}, DNS: pkiDNS.All(), Prefixes: pkiNet.host(0).Prefixes(), Via: lanOf(name).host(pkiRouter).All(),
		}
	}
	if name == onboardNode {
		b.addTrain(&p)
	}
	return p
}

// addTrain keeps the train's aliases active at home too, so that home applications reach it abroad.
func (b *bench) addTrain(p *gatewayProfile) {
	p.Kind, p.Domains, p.AliasRealms, p.StartDomain = schemas.KindOnboard, b.domains, []schemas.Realm{home.Realm()}, b.options.StartDomain
	p.Applicable, p.GNSS = b.applicableDomains(), schemas.GNSS{GPSD: b.options.GPSD, Port: b.receiver.Path()}
	if b.options.Multipath != MultipathOff {
		p.Multipath, p.WiFi = multipathName+":"+strconv.Itoa(multipathPort), b.options.WiFi
	}
	for i, modem := range b.modems {
		p.Radios = append(p.Radios, schemas.Radio{
			Name: schemas.RadioName(radioName(i + 1)), Interface: radioInterface(i+1, 1),
			Modem: &schemas.Modem{Port: modem.Path(), HomeRoutedInterface: radioInterface(i+1, 2)},
		})
	}
	if len(b.modems) == 0 {
		p.Radios = []schemas.Radio{{Name: "router", Interface: uplink}}
	}
}

// applicableDomains are the Type II application's: all but the third.
func (b *bench) applicableDomains() (plmns []fffis.PLMN) {
	for _, d := range b.domains[:min(2, len(b.domains))] {
		plmns = append(plmns, d.PLMN())
	}
	return plmns
}

// timers are CUE values. The lab closes sooner than the default, and is otherwise as a train would be.
func (b *bench) timers() map[string]string {
	given := map[string]string{"T_DEREGISTRATION_TIMER": "2s"}
	maps.Copy(given, b.options.Timers)
	timers := map[string]string{}
	for name, value := range given {
		if json.Unmarshal([]byte(value), new(float64)) != nil {
			value = strconv.Quote(value)
		}
		timers[name] = value
	}
	return timers
}
