package schemas

import (
	"cmp"
	"fmt"
	"strings"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/ast"
	"cuelang.org/go/cue/cuecontext"
	cueerrors "cuelang.org/go/cue/errors"
	"cuelang.org/go/cue/parser"
)

// readCUE also reads JSON, which CUE contains.
func (s *source) readCUE() (*node, error) {
	file, err := parser.ParseFile(s.file, s.text)
	if err != nil {
		first := cueerrors.Errors(err)[0]
		if strings.Contains(first.Error(), "depth") {
			return nil, s.tooDeep(first.Position().Line())
		}
		return nil, s.syntaxFault(first.Position().Line(), first.Error(), false)
	}
	if line := lineTooDeep(file); line > 0 {
		return nil, s.tooDeep(line)
	}
	// A context only grows, so each file gets its own.
	value := cuecontext.New().BuildFile(file)
	if err := value.Validate(); err != nil {
		var problems Problems
		for _, fault := range faultsOf(err) {
			problem := Problem{File: s.file, Line: max(fault.line, 1), Field: fault.field, Message: fault.message, Fix: "put text in quotes; without them it is an expression"}
			if strings.HasPrefix(fault.message, "conflicting values") || strings.HasPrefix(fault.message, wrongType) || strings.HasPrefix(fault.message, "incompatible list") {
				problem.Message, problem.Fix = twoValues, "remove one; to override a value, put it in another file and name that as base"
			} else if strings.HasPrefix(fault.message, "reference") {
				// CUE would quote the name, which may be a password without its quotes.
				problem.Message = "refers to a name that the file does not define"
			}
			problems = append(problems, problem)
		}
		return nil, problems
	}
	return s.treeOf(value, 1), nil
}

func lineTooDeep(file *ast.File) (line int) {
	depth := 0
	nests := func(n ast.Node) int {
		switch n.(type) {
		case *ast.StructLit, *ast.ListLit, *ast.ParenExpr:
			return 1
		}
		return 0
	}
	ast.Walk(file, func(n ast.Node) bool {
		if depth += nests(n); depth > MaxProfileDepth && line == 0 {
			line = max(n.Pos().Line(), 1)
		}
		return line == 0
	}, func(n ast.Node) { depth -= nests(n) })
	return line
}

// treeOf returns nil for what is only a constraint, and leaves such fields out.
func (s *source) treeOf(value cue.Value, outerLine int) *node {
	n := &node{source: s, line: cmp.Or(value.Pos().Line(), outerLine)}
	value, _ = value.Default()
	if fields, err := value.Fields(); err == nil && value.IncompleteKind() == cue.StructKind {
		for n.kind = objectNode; fields.Next(); {
			if member := s.treeOf(fields.Value(), n.line); member != nil {
				n.set(fields.Selector().Unquoted(), member)
			}
		}
		return n
	}
	if items, err := value.List(); err == nil {
		for n.kind = listNode; items.Next(); {
			n.items = append(n.items, cmp.Or(s.treeOf(items.Value(), n.line), &node{source: s, line: n.line}))
		}
		return n
	}
	switch value.Kind() {
	case cue.NullKind:
		n.text = "null"
	case cue.StringKind:
		n.kind = textNode
		n.text, _ = value.String()
	case cue.BoolKind:
		n.kind, n.text = boolNode, fmt.Sprint(value)
	case cue.IntKind, cue.FloatKind:
		digits, _ := value.MarshalJSON()
		n.kind, n.text = numberNode, string(digits)
	default:
		return nil
	}
	return n
}
