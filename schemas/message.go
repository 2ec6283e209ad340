package schemas

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/cuecontext"
	cuejson "cuelang.org/go/encoding/json"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Structure is the name of a structure in FFFIS annex A or B, such as "RegisterData".
type Structure string

const (
	// A CUE context keeps all it has seen, so it is replaced after this many messages.
	messagesPerContext = 256
	// The largest request structure is far smaller, once unknown members are gone.
	maxMemberSize = 4096
	maxNesting    = 32
)

//go:embed fffis.cue
var fffisSchema string

//go:embed fsmpm.cue
var multipathSchema string

// FSMPM names the structures of the multipath control link, where a function takes an API.
const FSMPM fffis.API = "fsmpm"

var messageSchema struct {
	sync.Mutex
	roots map[fffis.API]cue.Value
	uses  int
}

// CheckMessage holds a JSON document to a structure exactly: unknown members are faults.
func CheckMessage(api fffis.API, structure Structure, data []byte) error {
	return withStructure(api, structure, func(schema cue.Value) error { return validate(schema, data) })
}

// DecodeRequest holds a request body to a structure and decodes it. Unknown members are ignored,
// and an IP address may take any form that fffis.IPAddress reads. The error names the field.
func DecodeRequest[T any](api fffis.API, structure Structure, body []byte) (request T, err error) {
	if err := checkSyntax(body); err != nil {
		return request, err
	}
	err = withStructure(api, structure, func(schema cue.Value) error {
		known, err := knownMembers(schema, "", body)
		if err != nil {
			return err
		}
		if err := validate(schema, known); err != nil {
			return err
		}
		return json.Unmarshal(known, &request)
	})
	return request, err
}

func withStructure(api fffis.API, structure Structure, use func(cue.Value) error) error {
	messageSchema.Lock()
	defer messageSchema.Unlock()
	if messageSchema.uses%messagesPerContext == 0 {
		ctx := cuecontext.New()
		annexes := ctx.CompileString(fffisSchema)
		messageSchema.roots = map[fffis.API]cue.Value{
			fffis.OBapp: annexes.LookupPath(cue.ParsePath("#OBapp")), fffis.TSapp: annexes.LookupPath(cue.ParsePath("#TSapp")),
			FSMPM: ctx.CompileString(multipathSchema).LookupPath(cue.ParsePath("#FSMPM")),
		}
	}
	messageSchema.uses++
	schema := messageSchema.roots[api].LookupPath(cue.ParsePath(string(structure)))
	if !schema.Exists() {
		return fmt.Errorf("%s has no structure %s", api, structure)
	}
	return use(schema)
}

func validate(schema cue.Value, data []byte) error {
	expr, err := cuejson.Extract("", data)
	if err != nil {
		return fmt.Errorf("the body is not JSON: %w", err)
	}
	err = schema.Unify(cuecontext.New().BuildExpr(expr)).Validate(cue.Concrete(true))
	if err == nil {
		return nil
	}
	var lines []string
	for _, fault := range faultsOf(err) {
		// The path starts with the structure's name.
		if _, field, ok := strings.Cut(fault.field, "."); ok {
			lines = append(lines, field+": "+fault.message)
		}
	}
	if len(lines) == 0 {
		return err
	}
	return errors.New(strings.Join(lines, "; "))
}

func checkSyntax(body []byte) error {
	if !utf8.Valid(body) {
		return errors.New("the body is not UTF-8")
	}
	var whole json.RawMessage
	if err := json.Unmarshal(body, &whole); err != nil {
		return fmt.Errorf("the body is not JSON: %w", err)
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	for depth := 0; decoder.More() || depth > 0; {
		token, err := decoder.Token()
		if err != nil {
			return fmt.Errorf("the body is not JSON: %w", err)
		}
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		}
		if depth > maxNesting {
			return fmt.Errorf("the body nests deeper than %d levels", maxNesting)
		}
	}
	return nil
}

// knownMembers keeps the members that the schema names, so CUE only ever sees a small document.
func knownMembers(schema cue.Value, path string, object json.RawMessage) (json.RawMessage, error) {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(object, &members); err != nil || members == nil {
		if path == "" {
			return nil, errors.New("the body must be a JSON object")
		}
		return nil, fmt.Errorf("%s: must be an object", strings.TrimSuffix(path, "."))
	}
	known := map[string]json.RawMessage{}
	for name, value := range members {
		member := schema.LookupPath(cue.MakePath(cue.Str(name).Optional()))
		if !member.Exists() {
			continue
		}
		var err error
		switch name {
		case "recipient":
			value, err = knownMembers(member, name+".", value)
		case "localAppIPAddress":
			value = normalAddress(value)
		}
		if err != nil {
			return nil, err
		}
		if len(value) > maxMemberSize {
			return nil, fmt.Errorf("%s%s: is too long", path, name)
		}
		known[name] = value
	}
	return json.Marshal(known)
}

// normalAddress rewrites the other forms of an IP address into the normative one. It leaves the
// text of the address alone, for the schema to judge.
func normalAddress(value json.RawMessage) json.RawMessage {
	choice := map[string]json.RawMessage{}
	var members map[string]json.RawMessage
	switch {
	case bytes.HasPrefix(value, []byte(`"`)) && bytes.Contains(value, []byte(":")):
		choice["v6"] = value
	case bytes.HasPrefix(value, []byte(`"`)):
		choice["v4"] = value
	case json.Unmarshal(value, &members) == nil:
		for _, names := range [][2]string{{"ipv4Addr", "v4"}, {"ipv6Addr", "v6"}, {"v4", "v4"}, {"v6", "v6"}} {
			if member, ok := members[names[0]]; ok {
				choice[names[1]] = member
			}
		}
	}
	normal, err := json.Marshal(choice)
	if err != nil {
		return value
	}
	return normal
}
