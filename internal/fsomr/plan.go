package fsomr

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// Plan is what it takes to go from one profile to another.
type Plan struct {
	// Waiting are the changed fields that only a start can apply. With any, nothing else is applied before then.
	Waiting []string
	// Leaving are the applications that go, or that become another in the eyes of their domain or their certificate.
	Leaving []fffis.StaticID
}

// PlanFor compares two profiles of one gateway.
func PlanFor(from, to *schemas.Document) (plan Plan) {
	old, next := from.Gateway(), to.Gateway()
	for _, change := range from.Diff(to) {
		switch top := change.Field[:strings.IndexAny(change.Field+".", ".[")]; {
		case slices.Contains([]string{"revision", "applications", "categories", "fiveQi"}, top):
		case top == "timers" && change.Field != "timers.T_MULTIPATH_LOSS":
		case top == "remotes" && slices.Equal(routed(old), routed(next)):
		case change.Field == "api.operators", change.Field == "management.signers":
		default:
			plan.Waiting = append(plan.Waiting, change.Field)
		}
	}
	for _, app := range old.Applications {
		if same, stays := next.Application(app.StaticID); !stays || !reflect.DeepEqual(identityOf(app), identityOf(same)) {
			plan.Leaving = append(plan.Leaving, app.StaticID)
		}
	}
	return plan
}

// routed are the networks for which the kernel got routes at the start.
func routed(g *schemas.Gateway) (prefixes []netip.Prefix) {
	for _, remote := range g.Remotes {
		prefixes = append(prefixes, remote.Network...)
	}
	return slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare)
}

// identityOf leaves out the rights, which each request is held against as it comes.
func identityOf(app schemas.Application) schemas.Application {
	app.MaxSessions, app.OutgoingSessions, app.IncomingSessions, app.AllowedCategories, app.AllowedRemotes = 0, false, false, nil, nil
	return app
}
