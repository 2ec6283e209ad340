package schemas_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const voiceExample = "domain-voice.cue"

func TestAnAliasHasTheFirstRoleThatMatches(t *testing.T) {
	domain := schemas.Domain{Roles: []schemas.Role{
		{Name: "leading", Aliases: []string{"*.driver.*.1"}}, {Name: "driver", Aliases: []string{"*.driver.*", "spare"}},
	}}
	for alias, want := range map[fffis.RemoteID]string{
		"a.driver.4711.1": "leading", "a.driver.4711.2": "driver", "a.driver.1": "driver", "spare": "driver", "spare.2": "", "driver.4711": "",
	} {
		role, found := domain.RoleOf(alias)
		assert.Equal(t, want, role.Name, alias)
		assert.Equal(t, want != "", found, alias)
	}
}

func TestVoiceHasItsDefaultsAndShapes(t *testing.T) {
	domain, err := schemas.LoadDomain("../examples/" + voiceExample)
	require.NoError(t, err)
	assert.EqualValues(t, 100, domain.Roles[0].FloorPriority)
	assert.EqualValues(t, 200, domain.Roles[1].FloorPriority)
	inner, west, east := domain.Voice.InitiatingAreas[0], domain.Voice.AddressedAreas[0], domain.Voice.AddressedAreas[1]
	for longitude, want := range map[float64][]bool{6: {true, true, false}, 6.07: {false, true, false}, 6.1: {false, true, true}, 6.4: {false, false, false}} {
		assert.Equal(t, want, []bool{inner.Contains(longitude, 50), west.Contains(longitude, 50), east.Contains(longitude, 50)}, longitude)
	}

	cab, err := schemas.LoadVoiceClient("../examples/cab-radio.cue")
	require.NoError(t, err)
	assert.EqualValues(t, "sip:mcptt@a.example", cab.Domains[0].PSI)
	assert.True(t, filepath.IsAbs(cab.Gateway.Key))
}

func withGeoJSON(t *testing.T, text string) (*schemas.Domain, error) {
	dir, _ := edited(t, voiceExample, "areas/line.geojson", "other.geojson")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "other.geojson"), []byte(text), 0o600))
	return schemas.LoadDomain(filepath.Join(dir, voiceExample))
}

func TestGeoJSONMayHaveHolesHeightsAndSeveralPolygons(t *testing.T) {
	domain, err := withGeoJSON(t, "\ufeff"+`{"type": "MultiPolygon", "coordinates": [
		[[[0,0,12],[4,0,12],[4,4,12],[0,4,12],[0,0,12]], [[1,1],[2,1],[2,2],[1,2],[1,1]]], [[[-9,-9],[-8,-9],[-8,-8],[-9,-9]]]]}`)
	require.NoError(t, err)
	area := domain.Voice.AddressedAreas[0]
	assert.True(t, area.Contains(3, 3))
	assert.False(t, area.Contains(1.5, 1.5))
	assert.True(t, area.Contains(-8.1, -8.9))
}

func TestBadGeoJSONIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		`<kml/>`: "is not GeoJSON",
		`{"type": "LineString", "coordinates": [[0,0],[1,1]]}`:                                      `has the type "LineString"`,
		`{"type": "Polygon", "coordinates": [[0,0],[1,1],[1,0]]}`:                                   "not those of a Polygon",
		`{"type": "Polygon", "coordinates": [[[0,0],[1,1],[0,0]]]}`:                                 "at least three corners",
		`{"type": "Polygon", "coordinates": [[[400000,5500000],[1,1],[1,0]]]}`:                      "not a longitude and a latitude",
		`{"type": "FeatureCollection", "features": []}`:                                             "has no polygon",
		`{"type": "FeatureCollection", "features": [{"properties": {"name": "north"}}, {"id": 2}]}`: `no feature whose name property is "west"`,
	} {
		_, err := withGeoJSON(t, text)
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, "voice.addressedAreas[0].geojson")
	}
}

func TestAFaultInVoiceIsNamed(t *testing.T) {
	for _, c := range []struct{ file, old, replacement, field, message string }{
		{voiceExample, `"takeOver"]}`, `"fly"]}`, "roles[0].may[4]", "must be startRec"},
		{voiceExample, `controller: true`, `controller: true, floorPriority: 100`, "roles[1].floorPriority", "must be above the 100 of driver"},
		{voiceExample, `roles: [role]`, `roles: ["guard"]`, "users[5].roles", "guard is not in roles"},
		{voiceExample, `addresses: ["west"]`, `addresses: ["north"]`, "voice.initiatingAreas[0].addresses", "north is not in addressedAreas"},
		{voiceExample, `["controller.east"]`, `["driver.1"]`, "voice.addressedAreas[1].controllers", "is not the alias of a controller"},
		{voiceExample, `, [6.05, 50.1], [5.95, 50.1]]`, `]`, "voice.initiatingAreas[0].polygon", "at least three corners"},
		{voiceExample, `areas/line.geojson`, `missing.geojson`, "voice.addressedAreas[0].geojson", "no such file"},
		{voiceExample, `voice: {`, `voice: {floor: maxTalk: "0s"`, "voice.floor.maxTalk", "must be from"},
		{"cab-radio.cue", `homeDomain: "001-01"`, `homeDomain: "001-09"`, "homeDomain", "is not in domains"},
	} {
		t.Run(c.field, func(t *testing.T) {
			dir, _ := edited(t, c.file, c.old, c.replacement)
			_, err := schemas.Vet(filepath.Join(dir, c.file))
			var problems schemas.Problems
			require.ErrorAs(t, err, &problems)
			require.Equal(t, c.field, problems[0].Field, err)
			require.Contains(t, problems[0].Message, c.message)
		})
	}
}
