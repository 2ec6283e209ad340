package schemadoc

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// OpenAPI is an OpenAPI 3.1 document.
type OpenAPI struct {
	Version string `json:"openapi"`
	Info    struct {
		Title   string `json:"title"`
		Version string `json:"version"`
	} `json:"info"`
	Security   []map[string][]string           `json:"security"`
	Paths      map[string]map[string]operation `json:"paths"`
	Components struct {
		Schemas  map[string]*Schema           `json:"schemas"`
		Security map[string]map[string]string `json:"securitySchemes"`
	} `json:"components"`
}

type operation struct {
	ID         string          `json:"operationId"`
	Summary    string          `json:"summary"`
	Parameters []parameter     `json:"parameters,omitempty"`
	Request    *body           `json:"requestBody,omitempty"`
	Responses  map[string]body `json:"responses"`
}

type parameter struct {
	Name     string  `json:"name"`
	In       string  `json:"in"`
	Required bool    `json:"required"`
	Schema   *Schema `json:"schema"`
}

type body struct {
	Description string             `json:"description,omitempty"`
	Required    bool               `json:"required,omitempty"`
	Content     map[string]content `json:"content,omitempty"`
}

type content struct {
	Schema *Schema `json:"schema"`
}

func refer(name schemas.Structure) *Schema { return &Schema{Ref: definitionsPath + string(name)} }

// API describes OBapp or TSapp.
func API(api fffis.API) (*OpenAPI, error) {
	title, known := map[fffis.API]string{fffis.OBapp: "OBapp", fffis.TSapp: "TSapp"}[api]
	if !known {
		return nil, fmt.Errorf("there is no API %q: there are obapp and tsapp", api)
	}
	definitions, err := structures("#" + title)
	if err != nil {
		return nil, err
	}
	doc := &OpenAPI{Version: "3.1.0", Security: []map[string][]string{{"certificate": {}}}, Paths: map[string]map[string]operation{}}
	doc.Info.Title, doc.Info.Version = title+" (UIC FFFIS-7950 2.1.0), over HTTP/2", fffis.Version
	doc.Components.Schemas, doc.Components.Security = definitions, map[string]map[string]string{"certificate": {"type": "mutualTLS"}}
	used := &Schema{}
	for _, e := range endpoints(api) {
		if doc.Paths[e.path] == nil {
			doc.Paths[e.path] = map[string]operation{}
		}
		doc.Paths[e.path][strings.ToLower(e.method)] = e.operation(func(name schemas.Structure) *Schema {
			used.AllOf = append(used.AllOf, refer(name))
			return used.AllOf[len(used.AllOf)-1]
		})
	}
	dropUnused(definitions, used)
	used.Definitions = definitions
	used.walk(func(s *Schema) { s.Ref = strings.Replace(s.Ref, definitionsPath, "#/components/schemas/", 1) })
	return doc, nil
}

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

func (e endpoint) operation(use func(schemas.Structure) *Schema) operation {
	holding := func(mediaType string, name schemas.Structure) map[string]content {
		if name == "" {
			return nil
		}
		return map[string]content{mediaType: {use(name)}}
	}
	const asJSON = "application/json"
	op := operation{ID: e.id, Summary: e.summary, Responses: map[string]body{"default": {Description: "A refusal", Content: holding(asJSON, "ErrorData")}}}
	for _, match := range pathParameter.FindAllStringSubmatch(e.path, -1) {
		op.Parameters = append(op.Parameters, parameter{match[1], "path", true, use("Uuid")})
	}
	if e.request != "" {
		op.Request = &body{Required: true, Content: holding(asJSON, e.request)}
	}
	for _, status := range e.statuses {
		op.Responses[strconv.Itoa(status)] = body{Description: http.StatusText(status), Content: holding(cmp.Or(e.mediaType, asJSON), e.response)}
	}
	return op
}

// structures are those of one annex, by name.
func structures(annex string) (map[string]*Schema, error) {
	value := lookUp(schemas.MessageSource(), annex)
	root, err := generate(value)
	if err != nil {
		return nil, err
	}
	all := root.Definitions
	fields, err := value.Fields()
	if err != nil {
		return nil, err
	}
	for fields.Next() {
		name := fields.Selector().String()
		structure := root.Properties[name]
		// The generator sees only what the annexes share, and not what each adds to it.
		if structure == nil || structure.isAnything() {
			if structure, err = generate(fields.Value().Eval()); err != nil {
				return nil, err
			}
			maps.Copy(all, structure.Definitions)
			structure.Dialect, structure.Definitions = "", nil
		}
		if structure.target() != name {
			all[name] = structure
		}
	}
	positive := func() *Schema { return &Schema{Type: "integer", Minimum: "1", Maximum: "2147483647"} }
	// CUE gives these their types under a condition.
	all["IncomingSessionNotificationResponseData"].Properties["localAppIPAddress"] = refer("IpAddress")
	if request := all["LocNotifReqData"]; request != nil {
		request.Properties["period"], request.Properties["distance"] = positive(), positive()
		report := all["LocReportNotifData"]
		report.Required = slices.DeleteFunc(report.Required, func(name string) bool { return name == "servingCellId" })
		report.AnyOf = []*Schema{{Required: []string{"servingCellId"}}, {Required: []string{"gnssInformation"}}}
	}
	// CUE's validators come out as definitions that allow anything.
	for name, format := range map[string]string{"IPv4": "ipv4", "IP": "ipv6", "Time": "date-time"} {
		all[name] = &Schema{Type: "string", Format: format}
	}
	// A gateway ignores members that it does not know.
	(&Schema{Definitions: all}).walk(func(s *Schema) { s.Others = nil })
	return all, nil
}
