package schemas

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"cuelang.org/go/cue/cuecontext"
)

// Document is a valid profile as one whole: on top of its base, with its application files and its defaults.
type Document struct{ doc *document }

// Read reads a profile of any kind. Faults in its content come back as Problems.
func Read(path string) (*Document, error) {
	doc, err := load(path, "", "")
	if err != nil {
		return nil, err
	}
	return &Document{doc}, nil
}

// Parse reads what Document.JSON wrote, as if it were a file of that name in the folder dir. It opens no other file.
func Parse(name, dir string, data []byte) (*Document, error) {
	if !json.Valid(data) {
		return nil, fmt.Errorf("%s is not JSON", name)
	}
	root, err := parseTree(name, dir, data)
	if err != nil {
		return nil, err
	}
	doc := &document{dir: dir, root: root}
	if files := root.take("applicationFiles"); files != nil && len(files.items) > 0 {
		doc.add(files, "applicationFiles", "cannot be used here", "list the applications themselves")
	}
	if !doc.identify("") {
		return nil, doc.problems
	}
	if err := doc.check(); err != nil {
		return nil, err
	}
	return &Document{doc}, nil
}

// Kind says which profile it is.
func (d *Document) Kind() Kind { return d.doc.kind }

// Gateway is the profile as LoadGateway returns it, or nil for another kind.
func (d *Document) Gateway() *Gateway { return d.doc.gateway }

// JSON is a profile that needs no other. Its relative paths start at the folder of the file that was read.
func (d *Document) JSON() []byte { return slices.Clone(d.doc.filled) }

// Change is a field in which two profiles differ. A value is JSON, and empty where the field is absent.
type Change struct {
	// Field names an entry of a list by its key, as in applications[etcs].maxSessions.
	Field string          `json:"field"`
	Old   json.RawMessage `json:"old,omitempty"`
	New   json.RawMessage `json:"new,omitempty"`
}

// Diff lists what another profile changes.
func (d *Document) Diff(other *Document) []Change {
	tree := func(of *Document) *node {
		// It was written from a tree, so it parses.
		return (&source{}).treeOf(cuecontext.New().CompileBytes(of.doc.filled), 1)
	}
	return diff(nil, "", tree(d), tree(other))
}

func diff(changes []Change, field string, old, next *node) []Change {
	value := func(n *node) json.RawMessage {
		if n == nil {
			return nil
		}
		return n.appendJSON(nil)
	}
	name, key := within, entryKeys[lastName(field)]
	isEntries := func(n *node) bool { return n.kind == listNode && (len(n.items) == 0 || n.items[0].kind == objectNode) }
	if old != nil && next != nil && key != "" && isEntries(old) && isEntries(next) {
		old, next = byKey(old, key), byKey(next, key)
		name = func(field, entry string) string { return field + "[" + entry + "]" }
		// The first radio is the first to be used, so their order counts.
		if lastName(field) == "radios" && !slices.Equal(old.names, next.names) && len(old.names) == len(next.names) {
			before, _ := json.Marshal(old.names)
			after, _ := json.Marshal(next.names)
			changes = append(changes, Change{field, before, after})
		}
	}
	if old == nil || next == nil || old.kind != objectNode || next.kind != objectNode {
		if !bytes.Equal(value(old), value(next)) {
			changes = append(changes, Change{field, value(old), value(next)})
		}
		return changes
	}
	for _, each := range old.names {
		changes = diff(changes, name(field, each), old.members[each], next.members[each])
	}
	for _, each := range next.names {
		if old.members[each] == nil {
			changes = diff(changes, name(field, each), nil, next.members[each])
		}
	}
	return changes
}

func byKey(list *node, key string) *node {
	entries := &node{kind: objectNode}
	for _, item := range list.items {
		entries.set(item.textOf(key), item)
	}
	return entries
}

// ProfileSource is the profiles' schema in CUE.
func ProfileSource() string { return profileSchema }

// MessageSource is the CUE of FFFIS annexes A and B.
func MessageSource() string { return fffisSchema }

// Definition is the name of a kind's definition in ProfileSource, or empty.
func (k Kind) Definition() string { return kinds[k].definition }
