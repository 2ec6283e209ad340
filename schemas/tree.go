package schemas

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"cuelang.org/go/cue"
)

type nodeKind int

const (
	nullNode nodeKind = iota
	textNode
	numberNode
	boolNode
	// bareNode is a YAML value with no quotes. The field decides what it is, so that 001-01 and 0012 stay as they are.
	bareNode
	listNode
	objectNode
)

// node is a value of a profile in any format, with the place where it was written.
type node struct {
	source *source
	line   int
	kind   nodeKind
	text   string
	items  []*node
	// names keeps the members in their order.
	names   []string
	members map[string]*node
	// faulty values have been reported, and are left out so that the rest can be checked.
	faulty bool
}

func (n *node) set(name string, member *node) {
	if n.members == nil {
		n.members = map[string]*node{}
	}
	if n.members[name] == nil {
		n.names = append(n.names, name)
	}
	n.members[name] = member
}

func (n *node) take(name string) *node {
	member := n.members[name]
	delete(n.members, name)
	n.names = slices.DeleteFunc(n.names, func(other string) bool { return other == name })
	return member
}

func (n *node) textOf(name string) string {
	if member := n.members[name]; member != nil {
		return member.text
	}
	return ""
}

// along lists the nodes from n to a field, as far as they exist, and reports whether the field does.
func (n *node) along(field string) (nodes []*node, whole bool) {
	nodes = []*node{n}
	for _, selector := range cue.ParsePath(field).Selectors() {
		var next *node
		if selector.LabelType() != cue.IndexLabel {
			next = n.members[selector.Unquoted()]
		} else if selector.Index() < len(n.items) {
			next = n.items[selector.Index()]
		}
		if n = next; n == nil {
			return nodes, false
		}
		nodes = append(nodes, n)
	}
	return nodes, true
}

// unusable is also true of a list with a faulty entry: without it, the others would change their numbers.
func (n *node) unusable() bool {
	return n.faulty || slices.ContainsFunc(n.items, (*node).unusable)
}

func (n *node) appendJSON(out []byte) []byte {
	quote := func(out []byte, text string) []byte {
		quoted, _ := json.Marshal(text)
		return append(out, quoted...)
	}
	switch n.kind {
	case nullNode:
		return append(out, "null"...)
	case numberNode, boolNode:
		return append(out, n.text...)
	case listNode:
		out = append(out, '[')
		for _, item := range n.items {
			out = append(item.appendJSON(out), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case objectNode:
		out = append(out, '{')
		for _, name := range n.names {
			if member := n.members[name]; !member.unusable() {
				out = append(member.appendJSON(append(quote(out, name), ':')), ',')
			}
		}
		return append(bytes.TrimSuffix(out, []byte(",")), '}')
	}
	return quote(out, n.text)
}

func (n *node) String() string { return string(n.appendJSON(nil)) }

// within writes the path of a member as a user would.
func within(field, name string) string {
	if name = cue.Str(name).String(); field == "" {
		return name
	}
	return field + "." + name
}

func lastName(field string) string {
	field = strings.TrimRight(field, "[]0123456789")
	return field[strings.LastIndexByte(field, '.')+1:]
}
