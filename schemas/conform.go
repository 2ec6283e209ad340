package schemas

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// This file holds a tree to the Go type that it will be decoded into: names, shapes and the kinds of values.

// slot is what a Go type says of a field.
type slot struct {
	reflect.Type
	// isPath is set for a file's name, which is relative to the profile that gives it.
	isPath bool
}

var (
	durationType = reflect.TypeFor[Duration]()
	secretType   = reflect.TypeFor[SecretRef]()
)

func slotOf(t reflect.Type, isPath bool) slot {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return slot{t, isPath}
}

func (s slot) isText() bool {
	return s.Kind() == reflect.String || reflect.PointerTo(s.Type).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func (s slot) isGroup() bool {
	return s.Kind() == reflect.Map || s.Kind() == reflect.Struct && s.Type != durationType && !s.isText()
}

func (s slot) fields() map[string]slot {
	fields := map[string]slot{}
	if s.Kind() == reflect.Struct {
		for _, field := range reflect.VisibleFields(s.Type) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
				fields[name] = slotOf(field.Type, field.Tag.Get("profile") == "path")
			}
		}
	}
	return fields
}

// walk visits each value that has a slot, a group or a list before what it holds.
func walk(n *node, s slot, field string, visit func(*node, slot, string)) {
	visit(n, s, field)
	switch {
	case n.faulty:
	case n.kind == listNode:
		for i, item := range n.items {
			walk(item, slotOf(s.Elem(), s.isPath), fmt.Sprintf("%s[%d]", field, i), visit)
		}
	case n.kind == objectNode:
		fields := s.fields()
		for _, name := range n.names {
			inner, known := fields[name]
			if s.Kind() == reflect.Map {
				inner, known = slotOf(s.Elem(), false), true
			}
			if known {
				walk(n.members[name], inner, within(field, name), visit)
			}
		}
	}
}

func (d *document) conform(n *node, s slot, field string) {
	var want, fix string
	switch isList := s.Kind() == reflect.Slice || s.Kind() == reflect.Array; {
	case n.kind == nullNode:
		want, fix = "has no value", "give it one, or remove the field"
	case s.isGroup() && n.kind == objectNode:
		d.conformNames(n, s, field)
	case s.isGroup():
		want, fix = "must be a group of fields", "check the indentation or the braces"
	case isList && n.kind != listNode:
		want, fix = "must be a list", "put it in [ ], or start each entry with a hyphen in YAML"
	case isList:
	case n.kind == listNode || n.kind == objectNode:
		want, fix = "must be a single value", "remove the brackets, or put the value in quotes if it has a colon"
	default:
		want, fix = conformValue(n, s)
	}
	if want != "" {
		d.reject(n, field, want, fix)
	}
}

// conformNames takes a misspelt field for the one that was meant, so that its content is checked and it is not missed.
func (d *document) conformNames(n *node, s slot, field string) {
	if s.Kind() == reflect.Map {
		return
	}
	fields := s.fields()
	for _, name := range slices.Clone(n.names) {
		if _, known := fields[name]; known || field == "" && (name == "kind" || name == "version") {
			continue
		}
		member, meant := n.take(name), closest(name, slices.Sorted(maps.Keys(fields)))
		fix := "remove it, or check its indentation: " + cmp.Or(field, "the top level") + " has " + strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
		if meant != "" && n.members[meant] == nil {
			fix = "did you mean " + meant + "?"
			n.set(meant, member)
		}
		d.add(member, within(field, name), unknownField, fix)
	}
}

var (
	decimal = regexp.MustCompile(`^[+-]?\d+$`)
	truths  = map[string]string{"true": "true", "yes": "true", "on": "true", "false": "false", "no": "false", "off": "false"}
)

// conformValue gives a value the kind that its field has, or says why it cannot.
func conformValue(n *node, s slot) (want, fix string) {
	number, isNumber := numberIn(n.text)
	switch {
	case n.kind == bareNode && (strings.ContainsAny(n.text, "\u200b\ufeff") || strings.Trim(n.text, "\u00a0\u202f") != n.text):
		return "has an invisible character", "type the value again"
	case n.kind == bareNode && strings.IndexAny(n.text, "“”„‘’«") == 0:
		return "is in typographic quotes", "replace them with straight ones"
	case s.Type == durationType && isNumber && (n.kind != textNode || decimal.MatchString(n.text)):
		n.kind, n.text = numberNode, number
	case s.Type == durationType:
		if _, err := time.ParseDuration(n.text); err != nil {
			return `must be seconds, or a duration such as "500ms" or "5s"`, "write the unit as ms, s, m or h, with no space before it and a point for a fraction"
		}
		n.kind = textNode
	case s.isText() && n.kind != textNode && n.kind != bareNode:
		return "must be text", "put it in quotes"
	case s.isText():
		n.kind = textNode
	case n.kind == textNode && (isNumber || truths[n.text] != ""):
		return "must not be text", "remove the quotes"
	case s.Kind() == reflect.Bool && truths[strings.ToLower(n.text)] == "":
		return "must be true or false", "write one of the two, with no quotes"
	case s.Kind() == reflect.Bool:
		n.kind, n.text = boolNode, truths[strings.ToLower(n.text)]
	case !isNumber:
		return "must be a number", "write digits only, with a point for a fraction"
	default:
		n.kind, n.text = numberNode, number
	}
	return "", ""
}

// numberIn writes a number as JSON does. A leading zero is no sign of octal.
func numberIn(text string) (string, bool) {
	base := 0
	if decimal.MatchString(strings.ReplaceAll(text, "_", "")) {
		base, text = 10, strings.ReplaceAll(text, "_", "")
	}
	if whole, err := strconv.ParseInt(text, base, 64); err == nil {
		return strconv.FormatInt(whole, 10), true
	}
	fraction, err := strconv.ParseFloat(text, 64)
	return strconv.FormatFloat(fraction, 'f', -1, 64), err == nil && !math.IsInf(fraction, 0) && !math.IsNaN(fraction)
}
