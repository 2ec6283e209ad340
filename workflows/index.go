package workflows

import (
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// The search attributes. The embedded engine gives each a column by its position, so a new one goes last.
var (
	nodeKey          = temporal.NewSearchAttributeKeyKeyword("Node")
	staticIDKey      = temporal.NewSearchAttributeKeyKeyword("StaticId")
	appCategoryKey   = temporal.NewSearchAttributeKeyKeyword("AppCategory")
	communicationKey = temporal.NewSearchAttributeKeyKeyword("CommunicationCategory")
	domainKey        = temporal.NewSearchAttributeKeyKeyword("Domain")

	indexKeys = [...]temporal.SearchAttributeKeyKeyword{nodeKey, staticIDKey, appCategoryKey, communicationKey, domainKey}
)

// longestKeyword is the width of PostgreSQL's column, which is one less than a static id may have.
const longestKeyword = 255

// SearchAttributes are the keywords that a namespace must know.
func SearchAttributes() (names []string) {
	for _, key := range indexKeys {
		names = append(names, key.GetName())
	}
	return names
}

// index is what operators find a workflow by.
type index struct {
	node          string
	app           fffis.StaticID
	category      fffis.AppCategory
	communication fffis.CommunicationCategory
	domain        fffis.PLMN
}

// beyond lists the values that are set and that a workflow does not have yet.
func (i index) beyond(have temporal.SearchAttributes) (updates []temporal.SearchAttributeUpdate) {
	for n, value := range [len(indexKeys)]string{i.node, string(i.app), string(i.category), string(i.communication), string(i.domain)} {
		if runes := []rune(value); len(runes) > longestKeyword {
			value = string(runes[:longestKeyword])
		}
		if old, _ := have.GetKeyword(indexKeys[n]); value != "" && value != old {
			updates = append(updates, indexKeys[n].ValueSet(value))
		}
	}
	return updates
}

func (i index) attributes() temporal.SearchAttributes {
	return temporal.NewSearchAttributes(i.beyond(temporal.SearchAttributes{})...)
}

// inherited is what a child is found by: the same as its parent.
func inherited(ctx workflow.Context) temporal.SearchAttributes {
	var updates []temporal.SearchAttributeUpdate
	have := workflow.GetTypedSearchAttributes(ctx)
	for _, key := range indexKeys {
		if value, set := have.GetKeyword(key); set {
			updates = append(updates, key.ValueSet(value))
		}
	}
	return temporal.NewSearchAttributes(updates...)
}

// view is a workflow's state as operators see it. It is comparable, so that looking for a change is cheap.
type view interface {
	comparable
	index() index
	words() string
}

// show keeps a workflow's search attributes and its "current details" in step with its state.
//
// A workflow that an earlier release started has no Node, and is left without attributes. That tells
// the two kinds of history apart as workflow.GetVersion would, without two more events in each session.
func show[V view](ctx workflow.Context, look func() V) {
	indexed := workflow.GetTypedSearchAttributes(ctx).ContainsKey(nodeKey)
	workflow.Go(ctx, func(ctx workflow.Context) {
		var last index
		for {
			now := look()
			workflow.SetCurrentDetails(ctx, now.words())
			if next := now.index(); indexed && next != last {
				last = next
				if updates := next.beyond(workflow.GetTypedSearchAttributes(ctx)); len(updates) > 0 {
					logFailure(ctx, "Index the workflow", workflow.UpsertTypedSearchAttributes(ctx, updates...))
				}
			}
			await(ctx, func() bool { return look() != now })
		}
	})
}

// showStep makes its latest step the state of a procedure. The long-lived workflows have more to say.
func showStep(ctx workflow.Context, summary string) {
	if workflow.GetInfo(ctx).ParentWorkflowExecution != nil {
		workflow.SetCurrentDetails(ctx, "The latest step: "+literal(summary))
	}
}
