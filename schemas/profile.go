// Package schemas holds the CUE schemas of the profiles and the FFFIS structures, the profiles'
// Go types, and the code that holds files and messages to them.
package schemas

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Kind says which profile a file holds.
type Kind string

// The kinds of profile.
const (
	KindOnboard     Kind = "onboard"
	KindTrackside   Kind = "trackside"
	KindApplication Kind = "application"
	KindDomain      Kind = "domain"
	KindMultipath   Kind = "mpgateway"
)

// GSMR as a start domain keeps the radios off until the first Network Transition Trigger.
const GSMR fffis.PLMN = "gsm-r"

type (
	// SecretRef is keystore:NAME, file:PATH or env:NAME.
	SecretRef string
	// Priority is the six-digit user-requested-priority of TS 103 765-2 6.2.5.
	Priority int
	// Realm is a Service Domain's SIP domain name.
	Realm string
	// SIPURI is an MC service ID, a functional alias or a public service identity.
	SIPURI string
	// RadioName names a radio module within a train.
	RadioName string
)

// Duration is a time.Duration that reads "5s" and 5 alike.
type Duration struct{ time.Duration }

// MarshalJSON writes the form with a unit.
func (d Duration) MarshalJSON() ([]byte, error) { return json.Marshal(d.String()) }

// UnmarshalJSON takes a bare number as seconds.
func (d *Duration) UnmarshalJSON(data []byte) error {
	var seconds float64
	if json.Unmarshal(data, &seconds) == nil {
		d.Duration = time.Duration(seconds * float64(time.Second))
		return nil
	}
	var text string
	err := json.Unmarshal(data, &text)
	if err == nil {
		d.Duration, err = time.ParseDuration(text)
	}
	if err != nil {
		return fmt.Errorf("duration: %w", err)
	}
	return nil
}

// Timers are a gateway's timers and retry counts; docs/profiles.md explains each.
type Timers struct {
	IncomingSession     Duration `json:"T_INCOMING_SESSION"`
	Deregistration      Duration `json:"T_DEREGISTRATION_TIMER"`
	RegistrationRetry   Duration `json:"T_RETRY_MCUSR_REG"`
	RegistrationRepeats int32    `json:"N_RETRY_MCUSR_REG"`
	MigrationRetry      Duration `json:"T_RETRY_MCUSR_MIG"`
	MigrationRepeats    int32    `json:"N_RETRY_MCUSR_MIG"`
	RadioRetry          Duration `json:"T_RETRY_RADIO"`
	RadioRepeats        int32    `json:"N_RETRY_RADIO"`
	HoldOff             Duration `json:"T_HOLD_OFF"`
	UnboundContext      Duration `json:"T_UNBOUND_CONTEXT"`
	ReadinessWait       Duration `json:"T_READINESS_WAIT"`
	SessionSetup        Duration `json:"T_SESSION_SETUP"`
	SessionExpires      Duration `json:"T_SESSION_EXPIRES"`
	RegisterExpires     Duration `json:"T_REGISTER_EXPIRES"`
	MultipathDiscovery  Duration `json:"T_MULTIPATH_DISCOVERY"`
	MultipathLoss       Duration `json:"T_MULTIPATH_LOSS"`
}

// Credentials are a user name and a reference to its password.
type Credentials struct {
	Username string    `json:"username"`
	Password SecretRef `json:"password"`
}

// MCUser is an identity that the gateway's MC client logs in with.
type MCUser struct {
	Credentials
	Scope      string                     `json:"scope"`
	SIP        Credentials                `json:"sip"`
	VisitedSIP map[fffis.PLMN]Credentials `json:"visitedSip"`
}

// Hosted is what the gateway needs to run an MC client for an application or a network.
type Hosted struct {
	RemoteID    fffis.RemoteID `json:"remoteId"`
	AliasRealms []Realm        `json:"aliasRealms"`
	MCUser      *MCUser        `json:"mcUser,omitempty"`
	MaxSessions int            `json:"maxSessions"`
}

// AppType says how an application behaves at a border (FIS 3.4.1).
type AppType string

// The application types.
const (
	TypeI   AppType = "I"
	TypeII  AppType = "II"
	TypeIII AppType = "III"
	TypeIV  AppType = "IV"
)

// Application is the profile of one application.
type Application struct {
	fffis.RegisterData
	Hosted
	CertificateName   string                        `json:"certificateName"`
	Addresses         []netip.Addr                  `json:"addresses"`
	Startup           bool                          `json:"startup"`
	OutgoingSessions  bool                          `json:"outgoingSessions"`
	IncomingSessions  bool                          `json:"incomingSessions"`
	AllowedCategories []fffis.CommunicationCategory `json:"allowedCategories"`
	AllowedRemotes    []fffis.RemoteID              `json:"allowedRemotes"`
	Location          bool                          `json:"location"`
	Type              AppType                       `json:"type"`
	ApplicableDomains []fffis.PLMN                  `json:"applicableDomains"`
	DualMCID          bool                          `json:"dualMcId"`
	SecondaryMCUser   *MCUser                       `json:"secondaryMcUser,omitempty"`
}

// Allows says why the application may not have a session with a remote id in a category, or returns nil.
func (a *Application) Allows(remote fffis.RemoteID, category fffis.CommunicationCategory) error {
	switch {
	case len(a.AllowedRemotes) > 0 && !slices.Contains(a.AllowedRemotes, remote):
		return fmt.Errorf("recipient.remoteId: %q is not among the application's allowedRemotes", remote)
	case len(a.AllowedCategories) > 0 && !slices.Contains(a.AllowedCategories, category):
		return fmt.Errorf("communicationCategory: %q is not among the application's allowedCategories", category)
	}
	return nil
}

// SIPTransport is tls or tcp.
type SIPTransport string

// The SIP transports.
const (
	SIPOverTLS SIPTransport = "tls"
	SIPOverTCP SIPTransport = "tcp"
)

// SIPServer is where a Service Domain takes SIP.
type SIPServer struct {
	Address   string       `json:"address"`
	Transport SIPTransport `json:"transport"`
}

// DomainAccess is what a gateway knows of one FRMCS domain.
type DomainAccess struct {
	PLMN                fffis.PLMN       `json:"plmn"`
	Realm               Realm            `json:"realm"`
	SIP                 SIPServer        `json:"sip"`
	PSI                 SIPURI           `json:"psi"`
	IdentityServer      string           `json:"identityServer"`
	ConfigurationServer string           `json:"configurationServer"`
	ClientID            string           `json:"clientId"`
	CA                  string           `json:"ca" profile:"path"`
	Networks            []netip.Prefix   `json:"networks"`
	DNN                 string           `json:"dnn"`
	HomeRoutedDNN       string           `json:"homeRoutedDnn"`
	Multipath           *MultipathAccess `json:"multipath,omitempty"`
}

// Remote maps a remoteId to an MC service ID or a functional alias.
type Remote struct {
	RemoteID fffis.RemoteID `json:"remoteId"`
	URI      SIPURI         `json:"uri"`
	Alias    bool           `json:"alias"`
	Network  []netip.Prefix `json:"network"`
}

// API is the listener of OBapp or TSapp and of the operator API.
type API struct {
	Listen            string   `json:"listen"`
	Certificate       string   `json:"certificate" profile:"path"`
	Key               string   `json:"key" profile:"path"`
	ClientCA          string   `json:"clientCa" profile:"path"`
	Operators         []string `json:"operators"`
	RequestsPerSecond int      `json:"requestsPerSecond"`
	OCSP              *OCSP    `json:"ocsp,omitempty"`
	ACME              *ACME    `json:"acme,omitempty"`
}

// Engine configures the embedded Temporal server, or names a cluster in its place.
type Engine struct {
	UI      string   `json:"ui"`
	Cluster *Cluster `json:"cluster,omitempty"`
}

// ApplicationNetwork is the network that the gateway shares with its applications.
type ApplicationNetwork struct {
	Interface string         `json:"interface"`
	Addresses []netip.Prefix `json:"addresses"`
	Routed    []netip.Prefix `json:"routed"`
}

// NextHop is the gateway's address for an application at addr. It is not valid if addr cannot be an application's.
func (n ApplicationNetwork) NextHop(addr netip.Addr) netip.Addr {
	if slices.ContainsFunc(n.Addresses, func(own netip.Prefix) bool { return own.Addr() == addr }) {
		return netip.Addr{}
	}
	contains := func(p netip.Prefix) bool { return p.Contains(addr) }
	index := slices.IndexFunc(n.Addresses, contains)
	if index < 0 && slices.ContainsFunc(n.Routed, contains) {
		index = slices.IndexFunc(n.Addresses, func(own netip.Prefix) bool { return own.Addr().Is4() == addr.Is4() })
	}
	if index < 0 {
		return netip.Addr{}
	}
	return n.Addresses[index].Addr()
}

// UserPlane configures the tunnels.
type UserPlane struct {
	Device       string         `json:"device"`
	VirtualPools []netip.Prefix `json:"virtualPools"`
	FirstPort    uint16         `json:"firstPort"`
	LastPort     uint16         `json:"lastPort"`
}

// Modem is a radio module's AT port.
type Modem struct {
	Port                string `json:"port"`
	Baud                int    `json:"baud"`
	AccessTechnology    int    `json:"accessTechnology"`
	HomeRoutedInterface string `json:"homeRoutedInterface"`
}

// Radio is a radio module or, without a modem, a plain interface.
type Radio struct {
	Name      RadioName `json:"name"`
	Interface string    `json:"interface"`
	Bands     []string  `json:"bands"`
	Modem     *Modem    `json:"modem,omitempty"`
}

// GNSS is the position source: gpsd, or NMEA on a serial port.
type GNSS struct {
	GPSD string `json:"gpsd,omitempty"`
	Port string `json:"port,omitempty"`
	Baud int    `json:"baud,omitempty"`
}

// Area triggers a transition to its domain when the train enters it.
type Area struct {
	Name    string       `json:"name"`
	PLMN    fffis.PLMN   `json:"plmn"`
	Polygon [][2]float64 `json:"polygon"`
}

// Network is the far end of host-to-network sessions.
type Network struct {
	Hosted
	DNS      []netip.Addr   `json:"dns"`
	Prefixes []netip.Prefix `json:"prefixes"`
	Via      []netip.Addr   `json:"via"`
}

// Gateway is an on-board or a trackside profile.
type Gateway struct {
	Kind               Kind                                     `json:"kind"`
	Name               string                                   `json:"name"`
	API                API                                      `json:"api"`
	Engine             Engine                                   `json:"engine"`
	ApplicationNetwork ApplicationNetwork                       `json:"applicationNetwork"`
	UserPlane          UserPlane                                `json:"userPlane"`
	Timers             Timers                                   `json:"timers"`
	Categories         map[fffis.CommunicationCategory]Priority `json:"categories"`
	FiveQI             map[Priority]FiveQI                      `json:"fiveQi"`
	HomeDomain         fffis.PLMN                               `json:"homeDomain"`
	Domains            []DomainAccess                           `json:"domains"`
	Remotes            []Remote                                 `json:"remotes"`
	Applications       []Application                            `json:"applications"`
	ApplicationFiles   []string                                 `json:"applicationFiles" profile:"path"`
	Revision           int64                                    `json:"revision"`
	Keystore           *Keystore                                `json:"keystore,omitempty"`
	Management         *Management                              `json:"management,omitempty"`

	// On board only.
	Radios      []Radio          `json:"radios,omitempty"`
	StartDomain fffis.PLMN       `json:"startDomain,omitempty"`
	GNSS        *GNSS            `json:"gnss,omitempty"`
	Areas       []Area           `json:"areas,omitempty"`
	Multipath   *MultipathClient `json:"multipath,omitempty"`

	// Trackside only.
	ServiceInterface string    `json:"serviceInterface,omitempty"`
	Networks         []Network `json:"networks,omitempty"`
}

// Domain finds a domain by its PLMN.
func (g *Gateway) Domain(plmn fffis.PLMN) (DomainAccess, bool) {
	return find(g.Domains, func(d DomainAccess) bool { return d.PLMN == plmn })
}

// Application finds an application by its static id.
func (g *Gateway) Application(id fffis.StaticID) (Application, bool) {
	return find(g.Applications, func(a Application) bool { return a.StaticID == id })
}

// Network finds a network by the remote id that reaches it.
func (g *Gateway) Network(id fffis.RemoteID) (Network, bool) {
	return find(g.Networks, func(n Network) bool { return n.RemoteID == id })
}

// HostedIDs lists the applications by static id, then the networks by remote id, and then ManagementID if that has an MC user.
func (g *Gateway) HostedIDs() (ids []fffis.StaticID) {
	for _, app := range g.Applications {
		ids = append(ids, app.StaticID)
	}
	for _, network := range g.Networks {
		ids = append(ids, fffis.StaticID(network.RemoteID))
	}
	if g.Management != nil && g.Management.MCUser != nil {
		ids = append(ids, ManagementID)
	}
	return ids
}

// Remote finds the mapping for a remote id.
func (g *Gateway) Remote(id fffis.RemoteID) (Remote, bool) {
	return find(g.Remotes, func(r Remote) bool { return r.RemoteID == id })
}

func find[T any](list []T, match func(T) bool) (found T, ok bool) {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i], true
	}
	return found, false
}
