package schemadoc

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"

	"github.com/frmcs/frmcs/schemas"
)

// derivedDefault is a field whose default comes from another. JSON Schema can only say that it is optional.
var derivedDefault = regexp.MustCompile(`(\w+): +\*(?:staticId|interface|"[^"]*\\\([^"]*") \| `)

// Profile is the JSON Schema of a kind of profile. A partial one, for a fleet's base or a file on top of one, requires nothing.
func Profile(kind schemas.Kind, partial bool) (*Schema, error) {
	if kind.Definition() == "" {
		return nil, fmt.Errorf("there is no kind of profile %q: there are onboard, trackside, application, domain and mpgateway", kind)
	}
	root, err := generate(lookUp(derivedDefault.ReplaceAllString(schemas.ProfileSource(), "${1}?: "), kind.Definition()))
	if err != nil {
		return nil, err
	}
	definitions := root.Definitions
	root.walk(func(s *Schema) { embed(s, definitions) })
	root.walk(func(s *Schema) {
		for _, property := range s.Properties {
			if len(property.AnyOf) > 1 && property.AnyOf[0].Const != nil && property.AnyOf[1].Const == nil {
				property.Default = property.AnyOf[0].Const
			}
		}
	})
	// CUE's validators of addresses have no counterpart, and one of them takes the name of our definition.
	root.walk(func(s *Schema) {
		if s.target() == "#IP" {
			*s = Schema{Description: s.Description, Type: "string", AnyOf: []*Schema{{Format: "ipv4"}, {Format: "ipv6"}}}
		}
	})
	root.Properties["base"] = &Schema{Type: "string", Description: "The profile that this one overrides."}
	root.Properties["$schema"] = &Schema{Type: "string"}
	root.Definitions = nil
	dropUnused(definitions, root)
	if root.Definitions = definitions; partial {
		root.walk(loosen)
	}
	return root, nil
}

// embed merges a definition into an object that embeds it. Side by side, each would forbid the other's fields.
func embed(s *Schema, definitions map[string]*Schema) {
	if s.Ref == "" || s.Properties == nil {
		return
	}
	base := definitions[s.target()]
	embed(base, definitions)
	s.Ref, s.Required = "", slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.Required, base.Required))))
	for name, property := range base.Properties {
		if own := s.Properties[name]; own == nil || own.isAnything() {
			s.Properties[name] = property
			// The embedder gives a default to what the definition wants, or demands what it leaves open.
			if own != nil && slices.Contains(base.Required, name) {
				s.Required = slices.DeleteFunc(s.Required, func(each string) bool { return each == name })
			}
		}
	}
}

// loosen lets a field be absent or null, and an entry be removed.
func loosen(s *Schema) {
	if s.Required = nil; s.Properties == nil || s.Properties["remove"] != nil {
		return
	}
	properties := map[string]*Schema{"remove": {Const: json.RawMessage("true"), Description: "Takes this entry out of the base's list."}}
	for name, property := range s.Properties {
		properties[name] = &Schema{Description: property.Description, AnyOf: []*Schema{property, {Type: "null"}}}
	}
	s.Properties = properties
}
