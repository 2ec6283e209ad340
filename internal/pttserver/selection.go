package pttserver

import (
	"cmp"
	"crypto/rand"
	"maps"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// This file turns criteria into participants.

const (
	// RECs and other calls are limited apart, so that calls never keep an emergency out.
	maxGroups        = 1024
	maxGroupsOfAUser = 16
)

// roster has the alias under which each participant takes part. One that was named by its user id may have none.
type roster map[schemas.SIPURI]schemas.SIPURI

func (r roster) members() (members []state.Member) {
	for _, id := range slices.Sorted(maps.Keys(r)) {
		members = append(members, state.Member{User: id, Alias: r[id]})
	}
	return members
}

// planLocked checks a request for a group, and finds the areas that it concerns.
func (s *Server) planLocked(caller *user, info mcptt.Info) (plan state.Group, c mcptt.Criteria, areas []*area, _ *refusal) {
	c, err := mcptt.ParseCriteria(info.Ext.Criteria)
	if err != nil {
		return plan, c, nil, forbid(mcptt.WarningNoParticipants, "%v", err)
	}
	as, refused := s.callerAliasLocked(caller, info.Ext.CallerAlias.SIP(), c)
	if refused == nil {
		areas, refused = s.areasForLocked(caller, c)
	}
	plan = state.Group{
		ID:   schemas.SIPURI("sip:" + mcptt.ServiceUser + "-" + strings.ToLower(rand.Text()[:16]) + "@" + string(s.Profile.Realm)),
		Type: c.Type, Criteria: info.Ext.Criteria, Initiator: state.Member{User: caller.id, Alias: as}, Priority: c.Type.Priority(info.Ext.Priority),
	}
	for _, a := range areas {
		plan.Areas = append(plan.Areas, a.Name)
	}
	return plan, c, areas, refused
}

// callerAliasLocked prefers the alias that the caller states, if that is active and may make the call.
func (s *Server) callerAliasLocked(caller *user, stated schemas.SIPURI, c mcptt.Criteria) (schemas.SIPURI, *refusal) {
	entitled := func(_ schemas.SIPURI, role schemas.Role) bool {
		return role.Has(c.Type.Right()) && (role.Controller || !c.NamesAreas())
	}
	switch other := s.aliases.Find(caller.id, entitled); {
	case caller.aliases[stated] == mcdata.Activated && entitled(stated, s.aliases.Role(stated)):
		return stated, nil
	case other != "":
		return other, nil
	case s.aliases.Find(caller.id, hasRole) == "":
		return "", forbid(mcptt.WarningNoCalls, "the caller has no active alias with a role")
	case s.aliases.Granting(caller.id, c.Type.Right()) != "":
		return "", forbid(mcptt.WarningNotThisCall, "only a controller may name areas")
	}
	return "", forbid(mcptt.WarningNotThisCall, "no active alias has the right %s", c.Type.Right())
}

func hasRole(_ schemas.SIPURI, role schemas.Role) bool { return role.Name != "" }

func isController(_ schemas.SIPURI, role schemas.Role) bool { return role.Controller }

// areasForLocked gives the initiating areas of a call to the controller, and the addressed areas of a REC or a multi-train call.
func (s *Server) areasForLocked(caller *user, c mcptt.Criteria) ([]*area, *refusal) {
	byTargets := c.Type == mcptt.ControllerToDriver || c.Type == mcptt.ControllerToController
	switch {
	case byTargets && (c.NamesAreas() || !c.NamesTargets()):
		return nil, forbid(mcptt.WarningNoParticipants, "%s needs FRMCS_TargetParticipantFA or FRMCS_TargetParticipantUserID, and no area", c.Type)
	case byTargets:
		return nil, nil
	case c.NamesTargets():
		return nil, forbid(mcptt.WarningNoParticipants, "the participants of %s come from areas, and cannot be named", c.Type)
	}
	addressed, refused := named(s.areas.addressed, c.AddressedAreas, "addressed")
	initiating, refusedToo := named(s.areas.initiating, c.InitiatingAreas, "initiating")
	if refused = cmp.Or(refused, refusedToo); refused != nil {
		return nil, refused
	}
	if !c.NamesAreas() {
		if initiating = caller.initiatingAreas(); len(initiating) == 0 {
			return nil, forbid(mcptt.WarningNoParticipants, "the caller's location is not known, or is in no initiating area")
		}
	}
	if c.Type.Right() == schemas.DriverToController {
		return append(initiating, addressed...), nil
	}
	for _, a := range initiating {
		addressed = append(addressed, a.addresses...)
	}
	slices.SortFunc(addressed, func(a, b *area) int { return strings.Compare(a.Name, b.Name) })
	return slices.Compact(addressed), nil
}

func named(known map[string]*area, names []string, kind string) (areas []*area, _ *refusal) {
	for _, name := range names {
		if known[name] == nil {
			return nil, forbid(mcptt.WarningNoParticipants, "there is no %s area %.64s", kind, name)
		}
		areas = append(areas, known[name])
	}
	return areas, nil
}

// addressedAsLocked is the alias under which a call to these areas reaches a user, or nothing.
func (s *Server) addressedAsLocked(u *user, kind mcptt.CallType, areas []*area) schemas.SIPURI {
	return s.aliases.Find(u.id, func(alias schemas.SIPURI, role schemas.Role) bool {
		switch {
		case role.Name == "", kind == mcptt.REC && !role.Has(schemas.ReceiveREC):
			return false
		case role.Controller:
			return slices.ContainsFunc(areas, func(a *area) bool { return slices.Contains(a.controllers, alias) })
		}
		mobile := kind == mcptt.REC || kind.Right() == schemas.MultiTrain && role.Has(schemas.MultiTrain)
		return mobile && slices.ContainsFunc(areas, func(a *area) bool { return a.inside[u] })
	})
}

// addressedLocked looks only at the areas' controllers and at who is inside.
func (s *Server) addressedLocked(kind mcptt.CallType, areas []*area) roster {
	found := roster{}
	consider := func(u *user) {
		if alias := s.addressedAsLocked(u, kind, areas); alias != "" {
			found[u.id] = alias
		}
	}
	for _, a := range areas {
		for u := range a.inside {
			consider(u)
		}
		for _, alias := range a.controllers {
			for _, holder := range s.aliases.Holders(alias) {
				consider(s.users[holder])
			}
		}
	}
	return found
}

// targetsLocked finds the users that criteria name. With onlyControllers, each must be one.
func (s *Server) targetsLocked(c mcptt.Criteria, onlyControllers bool) (roster, *refusal) {
	found := roster{}
	for _, name := range c.Aliases {
		alias := s.uriOf(name)
		holders := s.aliases.Holders(alias)
		if len(holders) == 0 {
			return nil, forbid(mcptt.WarningNoParticipants, "nobody holds the alias %.300s", name)
		}
		for _, holder := range holders {
			found[holder] = alias
		}
	}
	for _, name := range c.Users {
		id := s.uriOf(name)
		if s.users[id] == nil {
			return nil, forbid(mcptt.WarningNoParticipants, "the user %.300s is not in service", name)
		}
		found[id] = cmp.Or(found[id], s.aliases.Find(id, isController), s.aliases.Find(id, hasRole))
	}
	for id, alias := range found {
		if onlyControllers && !s.aliases.Role(alias).Controller {
			return nil, forbid(mcptt.WarningNotAMember, "%s is not a controller", cmp.Or(alias, id))
		}
	}
	return found, nil
}

// uriOf accepts a SIP URI, one without its scheme, or a name in this realm.
func (s *Server) uriOf(name string) schemas.SIPURI {
	if uri, err := mcdata.ParseURI("sip:" + strings.TrimPrefix(name, "sip:")); err == nil {
		return uri
	}
	return mcdata.Alias(fffis.RemoteID(name), s.Profile.Realm)
}

func (s *Server) checkRoomLocked(plan state.Group) *refusal {
	all, own := 0, 0
	for _, g := range s.groups {
		if g.isREC() == (plan.Type == mcptt.REC) {
			if all++; g.Initiator.User == plan.Initiator.User {
				own++
			}
		}
	}
	if all >= maxGroups || own >= maxGroupsOfAUser {
		return &refusal{statusBusy, mcptt.WarningTooManyCalls, "the domain or the caller has its limit of such calls"}
	}
	return nil
}
