package schemas

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	cueerrors "cuelang.org/go/cue/errors"
)

// Problem is one fault in a profile. Its Line is zero if the file could not be read.
type Problem struct {
	File  string `json:"file"`
	Line  int    `json:"line"`
	Field string `json:"field,omitempty"`
	// Message says what was expected, and Fix what is likely to mend it.
	Message string `json:"message"`
	Fix     string `json:"fix,omitempty"`
}

func (p Problem) Error() string {
	parts := []string{fmt.Sprintf("%s:%d", p.File, p.Line), p.Field, p.Message}
	if p.Line == 0 {
		parts[0] = p.File
	}
	text := strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ": ")
	if p.Fix != "" {
		text += "\n    " + p.Fix
	}
	return text
}

// Problems is every fault found in a profile.
type Problems []Problem

func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = problem.Error()
	}
	return strings.Join(lines, "\n")
}

func (p Problems) orNil() error {
	if len(p) == 0 {
		return nil
	}
	return p
}

// sorted keeps the files in the order in which they came up.
func (p Problems) sorted() Problems {
	order := map[string]int{}
	for _, problem := range p {
		order[problem.File] = cmp.Or(order[problem.File], len(order)+1)
	}
	slices.SortStableFunc(p, func(a, b Problem) int { return cmp.Or(order[a.File]-order[b.File], a.Line-b.Line) })
	return p
}

const (
	unknownField = "is not a known field"
	required     = "is required"
	wrongType    = "has the wrong type"
	twoValues    = "is given two different values"
)

// place is where something was written: in the gateway's file, or in an application's own.
type place struct {
	doc    *document
	prefix string
}

func (d *document) entry(list string, index int) place {
	return place{d, fmt.Sprintf("%s[%d].", list, index)}
}

// problem is at a field or, if the file lacks it, at the nearest field around it.
func (at place) problem(field, message, fix string) Problem {
	nodes, _ := at.doc.root.along(at.prefix + field)
	n := nodes[len(nodes)-1]
	return Problem{File: n.source.file, Line: n.line, Field: at.prefix + field, Message: message, Fix: fix}
}

func (d *document) add(n *node, field, message, fix string) {
	d.problems = append(d.problems, Problem{File: n.source.file, Line: n.line, Field: field, Message: message, Fix: fix})
}

// reject reports a value, and leaves it out from here on.
func (d *document) reject(n *node, field, message, fix string) {
	d.add(n, field, message, fix)
	n.faulty, d.flawed = true, append(d.flawed, field)
}

func isWithin(field, outer string) bool {
	rest, found := strings.CutPrefix(field, outer)
	return found && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// sound reports whether the schema has found nothing wrong with a field, with what is in it or with what it is in.
func (d *document) sound(field string) bool {
	return !slices.ContainsFunc(d.flawed, func(flawed string) bool { return isWithin(field, flawed) || isWithin(flawed, field) })
}

func (d *document) report(field, fix, format string, args ...any) {
	d.reportAt(place{doc: d}, field, fix, format, args...)
}

func (d *document) reportAt(at place, field, fix, format string, args ...any) {
	if at.doc.sound(at.prefix + field) {
		d.problems = append(d.problems, at.problem(field, fmt.Sprintf(format, args...), fix))
	}
}

// derived matches the fields whose default is another field's value, and which fail along with that.
var derived = regexp.MustCompile(`(^|^applications\[\d+\]\.)(remoteId|certificateName)$|\.(psi|homeRoutedInterface)$`)

// reportCUE reports whether it has left a value out, so that CUE may now find more.
func (d *document) reportCUE(err error) (again bool) {
	var refused, missing []fault
	for _, fault := range faultsOf(err) {
		nodes, present := d.root.along(fault.field)
		if !present || len(nodes) == 1 || slices.ContainsFunc(nodes[1:], (*node).unusable) {
			missing = append(missing, fault)
		} else {
			refused = append(refused, fault)
		}
	}
	for _, fault := range refused {
		nodes, _ := d.root.along(fault.field)
		d.reject(nodes[len(nodes)-1], fault.field, fault.message, fixFor(fault.field, fault.message, nodes[len(nodes)-1]))
	}
	if len(refused) > 0 {
		return true
	}
	for _, fault := range missing {
		if !d.sound(fault.field) {
			continue
		}
		if !derived.MatchString(fault.field) {
			d.report(fault.field, fixFor(fault.field, fault.message, nil), "%s", fault.message)
		}
		d.flawed = append(d.flawed, fault.field)
	}
	if err != nil && len(d.problems) == 0 {
		d.add(d.root, "", err.Error(), "")
	}
	return false
}

type fault struct {
	field   string
	line    int
	message string
}

// faultsOf reduces CUE's errors to one a field, in plain words.
func faultsOf(err error) []fault {
	var faults []fault
	for _, e := range cueerrors.Errors(err) {
		format, args := e.Msg()
		if strings.Contains(format, "errors in empty disjunction") {
			continue
		}
		next := fault{fieldOf(e.Path()), lineOf(e), plainWords(fmt.Sprintf(format, args...))}
		if next.message == "" {
			next.message = e.Error()
		}
		// A default that the value overrides fails first; the constraint's own error follows it.
		if i := slices.IndexFunc(faults, func(f fault) bool { return f.field == next.field }); i < 0 {
			faults = append(faults, next)
		} else if !strings.HasPrefix(faults[i].message, "must") {
			faults[i] = next
		}
	}
	return faults
}

// lineOf takes the last of a conflict's places, which is the one that was added.
func lineOf(e cueerrors.Error) (line int) {
	for _, at := range cueerrors.Positions(e) {
		line = max(line, at.Line())
	}
	return line
}

// fieldOf writes a path as a user would, leaving out the schema's own names before it.
func fieldOf(path []string) string {
	if len(path) > 0 && strings.HasPrefix(path[0], "#") {
		path = path[1:]
	}
	var field strings.Builder
	for _, part := range path {
		if _, err := strconv.Atoi(part); err == nil {
			field.WriteString("[" + part + "]")
			continue
		}
		if field.Len() > 0 {
			field.WriteByte('.')
		}
		field.WriteString(part)
	}
	return field.String()
}

func plainWords(message string) string {
	switch {
	case strings.HasPrefix(message, "field is required"), strings.HasPrefix(message, "incomplete value"):
		return required
	case strings.HasPrefix(message, "field not allowed"):
		return unknownField
	case strings.Contains(message, "mismatched types"):
		// CUE would quote the value, which may be long or secret.
		return wrongType + " " + message[strings.LastIndex(message, "(mismatched types"):]
	}
	return message
}
