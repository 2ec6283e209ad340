package schemas

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

const maxBases = 8

// entryKeys name the field by which the entries of a list are matched with a base's. Other lists replace the base's.
var entryKeys = map[string]string{
	"applications": "staticId", "domains": "plmn", "radios": "name", "bearers": "name", "areas": "name",
	"remotes": "remoteId", "networks": "remoteId", "users": "mcdataId", "partners": "realm",
	"roles": "name", "initiatingAreas": "name", "addressedAreas": "name",
}

// readTree reads a file on top of its base, and also lists the bases.
func readTree(path string, above int) (root *node, bases []string, err error) {
	data, err := readBounded(path)
	if err != nil {
		return nil, nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, nil, err
	}
	if root, err = parseTree(path, dir, data); err != nil {
		return nil, nil, err
	}
	// Editors find the JSON Schema by this.
	root.take("$schema")
	named := root.take("base")
	if named == nil {
		return root, nil, nil
	}
	fault := func(message, fix string) Problems {
		return Problems{{File: path, Line: named.line, Field: "base", Message: message, Fix: fix}}
	}
	if above == maxBases {
		return nil, nil, fault(fmt.Sprintf("leads in a circle, or through more than %d files", maxBases), "remove it from the fleet's own file")
	}
	basePath := named.text
	if !isAbsolute(basePath) {
		basePath = filepath.Join(filepath.Dir(path), basePath)
	}
	base, bases, err := readTree(basePath, above+1)
	if _, isContent := errors.AsType[Problems](err); err != nil && !isContent {
		err = fault(err.Error(), pathFix)
	}
	if err != nil {
		return nil, nil, err
	}
	return overlay(base, root, ""), append(bases, basePath), nil
}

func parseTree(file, dir string, data []byte) (root *node, err error) {
	s, err := newSource(file, dir, data)
	if err != nil {
		return nil, err
	}
	if extension := strings.ToLower(filepath.Ext(file)); extension == ".yaml" || extension == ".yml" {
		root, err = s.readYAML()
	} else {
		root, err = s.readCUE()
	}
	if err == nil && (root == nil || root.kind != objectNode) {
		return nil, s.fault(1, "the file must hold fields, such as kind and version", "start from `frmcsctl profile init`")
	}
	return root, err
}

// overlay changes base. A null removes its field, and an entry with `remove: true` its entry.
func overlay(base, top *node, name string) *node {
	key := entryKeys[name]
	switch {
	case base == nil:
		return top
	case base.kind == objectNode && top.kind == objectNode:
		base.source, base.line = top.source, top.line
		for _, name := range top.names {
			if member := top.members[name]; member.kind == nullNode && member.text == "null" && base.members[name] != nil {
				base.take(name)
			} else {
				base.set(name, overlay(base.members[name], member, name))
			}
		}
		return base
	case base.kind != listNode || key == "" || len(top.items) == 0 || top.items[0].kind != objectNode:
		return top
	}
	// An entry of the base is matched once, so that a second one in top is found to be a duplicate.
	unmatched := map[string]*node{}
	for _, entry := range base.items {
		unmatched[entry.textOf(key)] = entry
	}
	for _, entry := range top.items {
		switch match := unmatched[entry.textOf(key)]; {
		case match == nil || entry.kind != objectNode:
			base.items = append(base.items, entry)
		case entry.textOf("remove") == "true":
			base.items = slices.DeleteFunc(base.items, func(other *node) bool { return other == match })
		default:
			overlay(match, entry, "")
		}
		delete(unmatched, entry.textOf(key))
	}
	return base
}
