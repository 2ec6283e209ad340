package pttserver

import (
	"slices"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// area knows who is inside, so that setting a call up costs nothing for the users elsewhere.
type area struct {
	*schemas.VoiceArea
	controllers []schemas.SIPURI
	// addresses is empty for an addressed area, and never for an initiating one.
	addresses []*area
	// Server.mu guards inside.
	inside map[*user]bool
}

// atlas has the areas of a profile.
type atlas struct {
	all                   []*area
	addressed, initiating map[string]*area
	byCell                map[fffis.CellID][]*area
}

func newAtlas(profile *schemas.Domain) atlas {
	a := atlas{addressed: map[string]*area{}, initiating: map[string]*area{}, byCell: map[fffis.CellID][]*area{}}
	add := func(named map[string]*area, defined *schemas.VoiceArea) *area {
		added := &area{VoiceArea: defined, inside: map[*user]bool{}}
		for _, id := range defined.Controllers {
			added.controllers = append(added.controllers, mcdata.Alias(id, profile.Realm))
		}
		for _, cell := range defined.Cells {
			cell = mcptt.CanonicalCell(cell)
			a.byCell[cell] = append(a.byCell[cell], added)
		}
		a.all, named[defined.Name] = append(a.all, added), added
		return added
	}
	for _, defined := range profile.Voice.AddressedAreas {
		add(a.addressed, &defined)
	}
	for _, defined := range profile.Voice.InitiatingAreas {
		added := add(a.initiating, &defined.VoiceArea)
		for _, name := range defined.Addresses {
			added.addresses = append(added.addresses, a.addressed[name])
		}
	}
	return a
}

// at finds a location's areas by its position, or else by its cell. A cell that no area lists tells nothing.
func (a atlas) at(location mcptt.Location) (areas []*area, known bool) {
	if location.GNSS == nil {
		areas, known = a.byCell[location.Cell]
		return areas, known
	}
	latitude, longitude := location.Degrees()
	for _, each := range a.all {
		if each.Contains(longitude, latitude) {
			areas = append(areas, each)
		}
	}
	return areas, true
}

func (u *user) moveTo(areas []*area) {
	for _, left := range u.areas {
		delete(left.inside, u)
	}
	for _, entered := range areas {
		entered.inside[u] = true
	}
	u.areas = areas
}

func (u *user) initiatingAreas() []*area {
	return slices.DeleteFunc(slices.Clone(u.areas), func(a *area) bool { return len(a.addresses) == 0 })
}
