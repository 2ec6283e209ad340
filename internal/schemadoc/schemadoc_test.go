package schemadoc_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cuelang.org/go/cue/cuecontext"
	"github.com/getkin/kin-openapi/openapi3"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/schemadoc"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// validator holds JSON to the schema at a pointer into a document.
func validator[T any](t *testing.T, document T, pointer string) func(string) error {
	t.Helper()
	text, err := json.Marshal(document)
	require.NoError(t, err)
	resource, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	require.NoError(t, err)
	compiler := jsonschema.NewCompiler()
	require.NoError(t, compiler.AddResource("schema.json", resource))
	schema, err := compiler.Compile("schema.json" + pointer)
	require.NoError(t, err)
	return func(text string) error {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
		require.NoError(t, err)
		return schema.Validate(value)
	}
}

func profileValidator(t *testing.T, kind schemas.Kind, partial bool) func(string) error {
	t.Helper()
	schema, err := schemadoc.Profile(kind, partial)
	require.NoError(t, err)
	return validator(t, schema, "")
}

func TestTheJSONSchemaTakesEachExampleAsWrittenAndFilledIn(t *testing.T) {
	paths, err := filepath.Glob("../../examples/*.*")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		doc, err := schemas.Read(path)
		require.NoError(t, err)
		validate, filled := profileValidator(t, doc.Kind(), false), string(doc.JSON())
		require.NoError(t, validate(filled), path)
		require.Error(t, validate(strings.Replace(filled, `"version":1`, `"version":2`, 1)), path)
		require.Error(t, validate(strings.Replace(filled, `{`, `{"unknown":1,`, 1)), path)
		require.Error(t, validate(fmt.Sprintf(`{"kind": %q, "version": 1}`, doc.Kind())), path)
		if source, _ := os.ReadFile(path); filepath.Ext(path) == ".cue" && !bytes.Contains(source, []byte("\nbase:")) {
			written, err := cuecontext.New().CompileBytes(source).MarshalJSON()
			require.NoError(t, err)
			require.NoError(t, validate(string(written)), path)
		}
	}
}

func TestThePartialJSONSchemaTakesAFileOnTopOfABase(t *testing.T) {
	validate := profileValidator(t, schemas.KindOnboard, true)
	require.NoError(t, validate(`{"base": "fleet.json", "gnss": null, "applications": [{"staticId": "ato", "remove": true}]}`))
	require.Error(t, validate(`{"base": "fleet.json", "applications": [{"staticId": "ato", "type": "V"}]}`))
}

func TestTheOpenAPIDocumentsAreValidAndAgreeWithTheCUE(t *testing.T) {
	for _, api := range []fffis.API{fffis.OBapp, fffis.TSapp} {
		doc, err := schemadoc.API(api)
		require.NoError(t, err)
		text, err := json.Marshal(doc)
		require.NoError(t, err)
		loaded, err := openapi3.NewLoader().LoadFromData(text)
		require.NoError(t, err)
		require.NoError(t, loaded.Validate(t.Context()))
		require.NotNil(t, loaded.Paths.Find("/"+string(api)+"/v0.1/sessions/{dynamicId}").Post)

		if api == fffis.OBapp {
			const report = `{"locReportNotif": {"subscriptionId": "3F2504E0-4F89-41D3-9A0C-0305E82C3301", "timeStamp": "2026-01-02T03:04:05Z"%s}}`
			validate := validator(t, doc, "#/components/schemas/ObEventType")
			require.Error(t, validate(fmt.Sprintf(report, "")))
			require.NoError(t, validate(fmt.Sprintf(report, `, "gnssInformation": {"longitude": 1, "latitude": 1, "horizontalAccuracy": 1, "speed": 1, "direction": 1, "speedAccuracy": 1}`)))
		}
		for _, c := range []struct {
			structure schemas.Structure
			message   string
			valid     bool
		}{
			{"RegisterData", `{"appCategory": "etcs", "staticId": "etcs", "couplingMode": "loose"}`, true},
			{"RegisterData", `{"appCategory": "etcs", "staticId": "x"}`, false},
			{"RegisterData", `{"appCategory": "other", "staticId": "etcs"}`, false},
			{"RegisterData", `{"staticId": "etcs"}`, false},
			{"IncomingSessionNotificationResponseData", `{"incomingSessionAppResponse": "rejected"}`, true},
			{"IncomingSessionNotificationResponseData", `{"incomingSessionAppResponse": "maybe"}`, false},
		} {
			require.Equal(t, c.valid, schemas.CheckMessage(api, c.structure, []byte(c.message)) == nil, c.message)
			require.Equal(t, c.valid, validator(t, doc, "#/components/schemas/"+string(c.structure))(c.message) == nil, c.message)
		}
	}
}
