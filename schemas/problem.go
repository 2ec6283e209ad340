package schemas

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"cuelang.org/go/cue"
	cueerrors "cuelang.org/go/cue/errors"
)

// Problem is one fault in a profile.
type Problem struct {
	File    string
	Line    int
	Field   string
	Message string
}

func (p Problem) Error() string {
	if p.Field == "" {
		return fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Message)
	}
	return fmt.Sprintf("%s:%d: %s: %s", p.File, p.Line, p.Field, p.Message)
}

// Problems is every fault found in a profile, one a line.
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

// place is where an application was written: in the gateway's file, or in one of its own.
type place struct {
	doc    *document
	prefix string
}

func (d *document) report(field, format string, args ...any) {
	d.reportAt(place{doc: d}, field, format, args...)
}

func (d *document) reportAt(at place, field, format string, args ...any) {
	field = at.prefix + field
	d.problems = append(d.problems, Problem{at.doc.path, at.doc.lineOf(field), field, fmt.Sprintf(format, args...)})
}

// adopt takes over the problems of an included file.
func (d *document) adopt(field string, err error) {
	if problems, ok := errors.AsType[Problems](err); ok {
		d.problems = append(d.problems, problems...)
		return
	}
	d.report(field, "%v", err)
}

// lineOf is the line of a field or, if the file lacks it, of the nearest field around it.
func (d *document) lineOf(field string) int {
	for selectors := cue.ParsePath(field).Selectors(); len(selectors) > 0; selectors = selectors[:len(selectors)-1] {
		if value := d.value.LookupPath(cue.MakePath(selectors...)); value.Exists() && value.Pos().IsValid() {
			return value.Pos().Line()
		}
	}
	return 1
}

func (d *document) reportCUE(err error) Problems {
	for _, fault := range faultsOf(err) {
		if fault.field == "" && fault.line > 0 {
			d.problems = append(d.problems, Problem{File: d.path, Line: fault.line, Message: fault.message})
		} else {
			d.report(fault.field, "%s", fault.message)
		}
	}
	return d.problems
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
		next := fault{fieldOf(e.Path()), e.Position().Line(), plainWords(fmt.Sprintf(format, args...))}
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
		return "is required"
	case strings.HasPrefix(message, "field not allowed"):
		return "is not a known field"
	case strings.Contains(message, "mismatched types"):
		// CUE would quote the value, which may be long or secret.
		return "has the wrong type " + message[strings.LastIndex(message, "(mismatched types"):]
	}
	return message
}
