package schemas

import (
	"slices"
	"strings"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Right is something that a role may do.
type Right string

// The rights. Those for calls are to start one.
const (
	StartREC               Right = "startRec"
	ReceiveREC             Right = "receiveRec"
	EndREC                 Right = "endRec"
	DriverToController     Right = "driverToController"
	ControllerToDriver     Right = "controllerToDriver"
	ControllerToController Right = "controllerToController"
	MultiTrain             Right = "multiTrain"
	ModifyCall             Right = "modifyCall"
	Locate                 Right = "locate"
	Interrogate            Right = "interrogate"
	TakeOver               Right = "takeOver"
)

// Role is a function label, with the aliases that carry it and their rights.
type Role struct {
	Name          string   `json:"name"`
	Aliases       []string `json:"aliases"`
	Shared        bool     `json:"shared"`
	Controller    bool     `json:"controller"`
	FloorPriority uint8    `json:"floorPriority"`
	May           []Right  `json:"may"`
}

// Has reports whether the role has a right.
func (r Role) Has(right Right) bool { return slices.Contains(r.May, right) }

// RoleOf finds the role that an alias carries.
func (d *Domain) RoleOf(alias fffis.RemoteID) (Role, bool) {
	return find(d.Roles, func(r Role) bool {
		return slices.ContainsFunc(r.Aliases, func(pattern string) bool { return matches(pattern, string(alias)) })
	})
}

// matches knows one special character: * stands for any text.
func matches(pattern, text string) bool {
	pieces := strings.Split(pattern, "*")
	text, ok := strings.CutPrefix(text, pieces[0])
	if len(pieces) == 1 || !ok {
		return ok && text == ""
	}
	for _, piece := range pieces[1 : len(pieces)-1] {
		if _, text, ok = strings.Cut(text, piece); !ok {
			return false
		}
	}
	return strings.HasSuffix(text, pieces[len(pieces)-1])
}
