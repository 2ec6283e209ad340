// Package manifest is lab.json. Outside programs read it, so its members keep their names.
package manifest

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// FileName is the manifest's name in a lab's folder. It exists while the lab is up.
const FileName = "lab.json"

// TrainManagement is the remote id of the train's profile management, in a lab that has it.
const TrainManagement fffis.RemoteID = "fsomr.train-1"

// Manifest describes a running lab. Its paths are absolute.
type Manifest struct {
	Version  int                `json:"version"`
	Gateways map[string]Gateway `json:"gateways"`
	Apps     map[string]App     `json:"apps"`
	Domains  map[string]Domain  `json:"domains"`
	Networks map[string]Network `json:"networks"`
	// MultipathGateways have the control link as their API, and no UI.
	MultipathGateways map[string]Gateway `json:"multipathGateways"`
	// Monitors has the root URL of each node's health endpoints and metrics.
	Monitors map[string]string `json:"monitors"`
	// Voice has the clients of a lab with voice, by name.
	Voice map[string]VoiceClient `json:"voice,omitempty"`
	// Operator may use every gateway's operator API.
	Operator Identity `json:"operator"`
}

// Identity is a client certificate.
type Identity struct {
	Cert string `json:"cert"`
	Key  string `json:"key"`
}

// Gateway has its API and its Temporal UI on the loopback of the machine that runs the lab.
type Gateway struct {
	API     string `json:"api"`
	UI      string `json:"ui,omitempty"`
	CA      string `json:"ca"`
	Profile string `json:"profile"`
	State   string `json:"state"`
	Log     string `json:"log"`
}

// App is an application's place in the lab. The lab does not run it.
type App struct {
	Gateway string     `json:"gateway"`
	Host    string     `json:"host"`
	IPv4    netip.Addr `json:"ipv4"`
	IPv6    netip.Addr `json:"ipv6"`
	Identity
	fffis.RegisterData
	CommunicationCategory fffis.CommunicationCategory `json:"communicationCategory"`
	// RemoteID is what others dial to reach it.
	RemoteID fffis.RemoteID `json:"remoteId"`
}

// Domain is a Service Domain, at its addresses inside the lab.
type Domain struct {
	PLMN    fffis.PLMN `json:"plmn"`
	Realm   string     `json:"realm"`
	IPv4    netip.Addr `json:"ipv4"`
	IPv6    netip.Addr `json:"ipv6"`
	CA      string     `json:"ca"`
	Profile string     `json:"profile"`
	Log     string     `json:"log"`
	// UI is the Temporal UI of a domain with voice.
	UI string `json:"ui,omitempty"`
}

// VoiceClient is a profile for frmcsctl voice, and the host to run it on.
type VoiceClient struct {
	Host    string `json:"host"`
	Profile string `json:"profile"`
}

// Network is the far end of host-to-network sessions. Its DNS server resolves Name to a web server on port 80.
type Network struct {
	Gateway  string         `json:"gateway"`
	Host     string         `json:"host"`
	RemoteID fffis.RemoteID `json:"remoteId"`
	Name     string         `json:"name"`
	// Outside are addresses of the same host that are not in the network.
	Outside []netip.Addr `json:"outside"`
}

// Read reads the manifest in a lab's folder.
func Read(dir string) (*Manifest, error) {
	data, err := os.ReadFile(filepath.Join(dir, FileName))
	if err != nil {
		return nil, fmt.Errorf("no lab is up in %s: %w", dir, err)
	}
	var m Manifest
	if err := json.Unmarshal(data, &m); err != nil {
		return nil, fmt.Errorf("read %s: %w", FileName, err)
	}
	return &m, nil
}

// Lookup finds an entry, or says which there are.
func Lookup[T any](kind string, entries map[string]T, name string) (T, error) {
	entry, found := entries[name]
	if !found {
		return entry, fmt.Errorf("the lab has no %s %q; it has %v", kind, name, slices.Sorted(maps.Keys(entries)))
	}
	return entry, nil
}

// OperatorOf is a client of a gateway's operator API.
func (m *Manifest) OperatorOf(name string) (operator.Client, error) {
	all := maps.Clone(m.Gateways)
	maps.Copy(all, m.MultipathGateways)
	gateway, err := Lookup("gateway", all, name)
	if err != nil {
		return operator.Client{}, err
	}
	return operator.New(gateway.API, gateway.CA, m.Operator.Cert, m.Operator.Key)
}
