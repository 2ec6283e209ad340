package alias

import (
	"cmp"
	"maps"
	"slices"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// maxHolders keeps an answer about a shared alias within one SIP message.
const maxHolders = 100

// Question says whom or what a SUBSCRIBE asks about, and the Expires of its answer. Only one about the asker itself lasts.
func Question(asker, named schemas.SIPURI, r *sipnet.Request) (about schemas.SIPURI, expires string) {
	if about = cmp.Or(named, asker); about != asker || sipnet.Value(r.Request, "Expires") == "0" {
		return about, "0"
	}
	return about, mcdata.Forever
}

// Interrogate tells who holds an alias or, for a user, which aliases it holds (FIS 3.1.3.4).
// To ask about anything but itself, the asker needs the right.
func (b *Book) Interrogate(asker, about schemas.SIPURI) (answer *mcdata.Holdings, allowed bool) {
	if about != asker && b.Granting(asker, schemas.Interrogate) == "" {
		return nil, false
	}
	answer = &mcdata.Holdings{Entity: about}
	add := func(user schemas.SIPURI, aliases ...schemas.SIPURI) {
		holding := mcdata.Holding{User: user}
		for _, alias := range aliases {
			holding.Status.Aliases = append(holding.Status.Aliases, mcdata.AliasEntry{ID: alias, State: mcdata.Activated})
		}
		answer.Users = append(answer.Users, holding)
	}
	if held := b.held[about]; len(held) > 0 {
		add(about, slices.Sorted(maps.Keys(held))...)
		return answer, true
	}
	holders := b.holders[about]
	for _, holder := range holders[max(0, len(holders)-maxHolders):] {
		add(holder, about)
	}
	return answer, true
}
