package schemas

import (
	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// KindVoice is the profile of the reference voice client.
const KindVoice Kind = "voice"

// Voice configures a domain's MCPTT server.
type Voice struct {
	InitiatingAreas []InitiatingArea `json:"initiatingAreas"`
	AddressedAreas  []VoiceArea      `json:"addressedAreas"`
	Reporting       Reporting        `json:"reporting"`
	Floor           Floor            `json:"floor"`
	FirstPort       uint16           `json:"firstPort"`
	LastPort        uint16           `json:"lastPort"`
	MaxParticipants int              `json:"maxParticipants"`
	RECLifetime     Duration         `json:"recLifetime"`
	Recovery        Duration         `json:"recovery"`
	UI              string           `json:"ui"`
}

// VoiceArea is a predefined area with its controllers (FIS 4.3.4).
type VoiceArea struct {
	Name        string           `json:"name"`
	Polygon     [][2]float64     `json:"polygon"`
	GeoJSON     string           `json:"geojson,omitempty" profile:"path"`
	Cells       []fffis.CellID   `json:"cells"`
	Controllers []fffis.RemoteID `json:"controllers"`

	// Loading makes these of Polygon or GeoJSON.
	shape orb.MultiPolygon
	bound orb.Bound
}

// Contains reports whether a position lies in an area of a loaded profile. Its edge is inside.
func (a *VoiceArea) Contains(longitude, latitude float64) bool {
	point := orb.Point{longitude, latitude}
	return a.bound.Contains(point) && planar.MultiPolygonContains(a.shape, point)
}

// InitiatingArea is where calls come from. Addresses names addressed areas.
type InitiatingArea struct {
	VoiceArea
	Addresses []string `json:"addresses"`
}

// Reporting has the triggers of location reports. Distance is in metres.
type Reporting struct {
	Period     Duration `json:"period"`
	Distance   int      `json:"distance"`
	CellChange bool     `json:"cellChange"`
}

// Floor has the limits of floor control.
type Floor struct {
	Silence Duration `json:"silence"`
	MaxTalk Duration `json:"maxTalk"`
	Grace   Duration `json:"grace"`
	Queue   int      `json:"queue"`
}

// VoiceClient is the profile of a cab radio, if it has a Gateway, or else of a client that connects directly.
type VoiceClient struct {
	Name       string           `json:"name"`
	Keystore   *Keystore        `json:"keystore,omitempty"`
	MCUser     MCUser           `json:"mcUser"`
	Aliases    []fffis.RemoteID `json:"aliases"`
	HomeDomain fffis.PLMN       `json:"homeDomain"`
	Domains    []DomainAccess   `json:"domains"`
	Gateway    *VoiceGateway    `json:"gateway,omitempty"`
}

// VoiceGateway is the On-Board FRMCS to which a cab radio binds.
type VoiceGateway struct {
	URL         string         `json:"url"`
	CA          string         `json:"ca" profile:"path"`
	Certificate string         `json:"certificate" profile:"path"`
	Key         string         `json:"key" profile:"path"`
	StaticID    fffis.StaticID `json:"staticId"`
}

// LoadVoiceClient reads a profile of KindVoice, fills in defaults and makes its paths absolute.
func LoadVoiceClient(path string) (*VoiceClient, error) {
	doc, err := load(path, KindVoice, "")
	if doc == nil {
		return nil, err
	}
	return doc.voiceClient, err
}
