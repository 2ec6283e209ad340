package schemas

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

var yamlFault = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

type yamlReader struct {
	*source
	values   int
	problems Problems
}

func (s *source) readYAML() (*node, error) {
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(s.text)); ; {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			parts := append(yamlFault.FindStringSubmatch(err.Error()), "", "", err.Error())
			line, _ := strconv.Atoi(parts[1])
			if strings.Contains(parts[2], "exceeded max depth") {
				return nil, s.tooDeep(line)
			}
			return nil, s.syntaxFault(line, parts[2], true)
		}
		if content := document.Content[0]; content.Tag != "!!null" {
			documents = append(documents, content)
		}
	}
	switch len(documents) {
	case 0:
		return &node{source: s, line: 1, kind: objectNode}, nil
	case 1:
		r := &yamlReader{source: s}
		root, err := r.convert(documents[0], 0)
		if err != nil {
			return nil, err
		}
		return root, r.problems.orNil()
	}
	return nil, s.fault(documents[1].Line, "a second document begins here", "keep one profile in a file")
}

func (r *yamlReader) convert(y *yaml.Node, depth int) (*node, error) {
	if depth > MaxProfileDepth {
		return nil, r.tooDeep(y.Line)
	}
	if r.values++; r.values > maxValues {
		return nil, r.fault(y.Line, fmt.Sprintf("the file's aliases make more than %d values", maxValues), "use base in place of aliases within aliases")
	}
	n := &node{source: r.source, line: y.Line, text: y.Value}
	switch {
	case y.Kind == yaml.AliasNode:
		return r.convert(y.Alias, depth+1)
	case y.Kind == yaml.MappingNode:
		n.kind = objectNode
		return n, r.convertMembers(n, y.Content, depth)
	case y.Kind == yaml.SequenceNode:
		n.kind = listNode
		for _, entry := range y.Content {
			item, err := r.convert(entry, depth+1)
			if err != nil {
				return nil, err
			}
			n.items = append(n.items, item)
		}
	case y.Tag == "!!null":
	case y.Style == 0, y.Style == yaml.TaggedStyle && y.Tag != "!!str":
		n.kind = bareNode
	default:
		n.kind = textNode
	}
	return n, nil
}

func (r *yamlReader) convertMembers(n *node, pairs []*yaml.Node, depth int) error {
	var inherited []*node
	for pair := range slices.Chunk(pairs, 2) {
		member, err := r.convert(pair[1], depth+1)
		if err != nil {
			return err
		}
		if pair[0].Tag == "!!merge" {
			inherited = append(append(inherited, member), member.items...)
			continue
		}
		member.line = pair[0].Line
		r.add(n, pair[0].Value, member)
	}
	for _, parent := range inherited {
		for _, name := range parent.names {
			if n.members[name] == nil {
				n.set(name, parent.members[name])
			}
		}
	}
	return nil
}

// add joins two groups of one name, as CUE does, and never lets one value hide another.
func (r *yamlReader) add(n *node, name string, member *node) {
	switch first := n.members[name]; {
	case first == nil:
		n.set(name, member)
	case first.kind == objectNode && member.kind == objectNode:
		for _, inner := range member.names {
			r.add(first, inner, member.members[inner])
		}
	case first.String() != member.String():
		r.problems = append(r.problems, Problem{File: r.file, Line: member.line, Field: name, Message: twoValues, Fix: fmt.Sprintf("remove this one or that of line %d", first.line)})
	}
}
