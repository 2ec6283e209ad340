// Package schemadoc turns the CUE schemas into JSON Schema and OpenAPI.
package schemadoc

import (
	"encoding/json"
	"maps"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/cuecontext"
	"cuelang.org/go/encoding/jsonschema"
)

// Schema is the part of JSON Schema 2020-12 that CUE writes. The zero value allows anything.
type Schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Ref         string             `json:"$ref,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        string             `json:"type,omitempty"`
	Format      string             `json:"format,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Const       json.RawMessage    `json:"const,omitempty"`
	Enum        []json.RawMessage  `json:"enum,omitempty"`
	Default     json.RawMessage    `json:"default,omitempty"`
	Minimum     json.Number        `json:"minimum,omitempty"`
	Maximum     json.Number        `json:"maximum,omitempty"`
	Above       json.Number        `json:"exclusiveMinimum,omitempty"`
	MinLength   json.Number        `json:"minLength,omitempty"`
	MaxLength   json.Number        `json:"maxLength,omitempty"`
	MinItems    json.Number        `json:"minItems,omitempty"`
	MaxItems    json.Number        `json:"maxItems,omitempty"`
	Items       *Schema            `json:"items,omitempty"`
	PrefixItems []*Schema          `json:"prefixItems,omitempty"`
	Properties  map[string]*Schema `json:"properties,omitempty"`
	ByPattern   map[string]*Schema `json:"patternProperties,omitempty"`
	Others      *Schema            `json:"additionalProperties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	AllOf       []*Schema          `json:"allOf,omitempty"`
	AnyOf       []*Schema          `json:"anyOf,omitempty"`
	Not         *Schema            `json:"not,omitempty"`
	Definitions map[string]*Schema `json:"$defs,omitempty"`

	never bool
}

type plainSchema Schema

// UnmarshalJSON also reads the schemas true and false.
func (s *Schema) UnmarshalJSON(data []byte) error {
	if text := string(data); text == "true" || text == "false" {
		s.never = text == "false"
		return nil
	}
	return json.Unmarshal(data, (*plainSchema)(s))
}

// MarshalJSON implements json.Marshaler.
func (s *Schema) MarshalJSON() ([]byte, error) {
	if s.never {
		return []byte("false"), nil
	}
	return json.Marshal((*plainSchema)(s))
}

func (s *Schema) isAnything() bool { return reflect.DeepEqual(s, &Schema{Description: s.Description}) }

// walk visits the inner schemas first.
func (s *Schema) walk(visit func(*Schema)) {
	inner := slices.Concat([]*Schema{s.Items, s.Others, s.Not}, s.PrefixItems, s.AllOf, s.AnyOf)
	for _, named := range []map[string]*Schema{s.Definitions, s.Properties, s.ByPattern} {
		for _, name := range slices.Sorted(maps.Keys(named)) {
			inner = append(inner, named[name])
		}
	}
	for _, each := range inner {
		if each != nil {
			each.walk(visit)
		}
	}
	visit(s)
}

const definitionsPath = "#/$defs/"

// target is the name of the definition that a schema refers to, or empty.
func (s *Schema) target() string {
	name, _ := url.PathUnescape(strings.TrimPrefix(s.Ref, definitionsPath))
	return name
}

// customError is the alternative that only words a refusal. The generator would take it for one that allows nothing.
var customError = regexp.MustCompile(`\s*\|\s*error\("(?:\\.|[^"\\])*"\)`)

func lookUp(source, definition string) cue.Value {
	return cuecontext.New().CompileString(customError.ReplaceAllString(source, "")).LookupPath(cue.ParsePath(definition))
}

func generate(value cue.Value) (schema *Schema, err error) {
	expression, err := jsonschema.Generate(value, nil)
	if err != nil {
		return nil, err
	}
	data, err := cuecontext.New().BuildExpr(expression).MarshalJSON()
	if err != nil {
		return nil, err
	}
	return schema, json.Unmarshal(data, &schema)
}

// dropUnused keeps the definitions that the roots lead to.
func dropUnused(definitions map[string]*Schema, roots ...*Schema) {
	used := map[string]bool{}
	var mark func(*Schema)
	mark = func(s *Schema) {
		if name := s.target(); name != "" && !used[name] {
			used[name] = true
			definitions[name].walk(mark)
		}
	}
	for _, root := range roots {
		root.walk(mark)
	}
	maps.DeleteFunc(definitions, func(name string, _ *Schema) bool { return !used[name] })
}
