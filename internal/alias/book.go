// Package alias keeps the functional aliases of one MC service, and applies the profile's roles to them (FIS 3.1.3).
package alias

import (
	"net/url"
	"slices"
	"unicode/utf8"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// MaxByRole is how many aliases a user may have at once through its roles.
	MaxByRole   = 32
	maxIDLength = 256
)

// Book says who holds each alias of a realm. It is not safe for concurrent use.
type Book struct {
	profile *schemas.Domain
	// holders has the latest last.
	holders map[schemas.SIPURI][]schemas.SIPURI
	held    map[schemas.SIPURI]map[schemas.SIPURI]schemas.Role
}

// NewBook makes an empty book.
func NewBook(profile *schemas.Domain) *Book {
	return &Book{profile, map[schemas.SIPURI][]schemas.SIPURI{}, map[schemas.SIPURI]map[schemas.SIPURI]schemas.Role{}}
}

// Role is an alias's role, or one with no name and no rights.
func (b *Book) Role(alias schemas.SIPURI) schemas.Role {
	id, err := url.PathUnescape(mcdata.UserPart(alias))
	// Another spelling of the same alias would get past its holder.
	if err != nil || utf8.RuneCountInString(id) > maxIDLength || mcdata.Alias(fffis.RemoteID(id), b.profile.Realm) != alias {
		return schemas.Role{}
	}
	role, _ := b.profile.RoleOf(fffis.RemoteID(id))
	return role
}

// Permitted keeps those of the wanted aliases that are listed for a user, or that belong to one of its roles.
func (b *Book) Permitted(user schemas.DomainUser, listed, wanted []schemas.SIPURI) (kept []schemas.SIPURI) {
	byRole := 0
	for _, alias := range wanted {
		switch {
		case slices.Contains(kept, alias):
		case slices.Contains(listed, alias):
			kept = append(kept, alias)
		case byRole < MaxByRole && slices.Contains(user.Roles, b.Role(alias).Name):
			kept, byRole = append(kept, alias), byRole+1
		}
	}
	return kept
}

// Claim activates an alias if it is free or shared, or can be taken over. The state is empty after a refusal.
func (b *Book) Claim(alias, user schemas.SIPURI, takeOver bool) (state mcdata.AliasState, displaced []schemas.SIPURI) {
	role := b.Role(alias)
	b.Release(alias, user)
	if role.Name != "" && !role.Shared && len(b.holders[alias]) > 0 {
		if !role.Has(schemas.TakeOver) {
			return "", nil
		}
		if !takeOver {
			return mcdata.TakeOverPossible, nil
		}
		displaced = b.Holders(alias)
		for _, holder := range displaced {
			b.Release(alias, holder)
		}
	}
	if b.held[user] == nil {
		b.held[user] = map[schemas.SIPURI]schemas.Role{}
	}
	b.holders[alias], b.held[user][alias] = append(b.holders[alias], user), role
	return mcdata.Activated, displaced
}

// Release deactivates an alias for a user.
func (b *Book) Release(alias, user schemas.SIPURI) {
	if b.holders[alias] = slices.DeleteFunc(b.holders[alias], func(holder schemas.SIPURI) bool { return holder == user }); len(b.holders[alias]) == 0 {
		delete(b.holders, alias)
	}
	if delete(b.held[user], alias); len(b.held[user]) == 0 {
		delete(b.held, user)
	}
}

// Holders lists who has an alias, the latest last.
func (b *Book) Holders(alias schemas.SIPURI) []schemas.SIPURI { return slices.Clone(b.holders[alias]) }

// Len counts the active aliases.
func (b *Book) Len() int { return len(b.holders) }

// Find returns the first, in order of name, of a user's active aliases that passes a test, or nothing.
func (b *Book) Find(user schemas.SIPURI, test func(schemas.SIPURI, schemas.Role) bool) (first schemas.SIPURI) {
	for alias, role := range b.held[user] {
		if (first == "" || alias < first) && test(alias, role) {
			first = alias
		}
	}
	return first
}

// Granting returns an active alias that gives a user a right, or nothing.
func (b *Book) Granting(user schemas.SIPURI, right schemas.Right) schemas.SIPURI {
	return b.Find(user, func(_ schemas.SIPURI, role schemas.Role) bool { return role.Has(right) })
}
