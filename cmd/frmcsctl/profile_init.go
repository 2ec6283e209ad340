package main

import (
	"bytes"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"cuelang.org/go/cue/ast"
	"cuelang.org/go/cue/cuecontext"
	cueformat "cuelang.org/go/cue/format"
	cuejson "cuelang.org/go/encoding/json"
	cueyaml "cuelang.org/go/encoding/yaml"
	"github.com/spf13/cobra"
)

//go:embed templates
var templates embed.FS

var kindNames = []string{"onboard", "trackside", "application", "domain", "mpgateway"}

// format is a language that profiles are written in.
type format string

const cueFormat, yamlFormat, jsonFormat format = "cue", "yaml", "json"

func formatOf(path string) (format, error) {
	switch extension := format(strings.TrimPrefix(strings.ToLower(filepath.Ext(path)), ".")); extension {
	case cueFormat, yamlFormat, jsonFormat:
		return extension, nil
	case "yml":
		return yamlFormat, nil
	default:
		return "", fmt.Errorf("the format %q is not cue, yaml or json", extension)
	}
}

// write keeps the comments, where the format has them.
func (f format) write(file *ast.File) ([]byte, error) {
	if f == cueFormat {
		return cueformat.Node(file, cueformat.Simplify())
	}
	value := cuecontext.New().BuildFile(file)
	if f == yamlFormat {
		return cueyaml.Encode(value)
	}
	compact, err := value.MarshalJSON()
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = json.Indent(&text, append(compact, '\n'), "", "  ")
	return text.Bytes(), err
}

func (f format) fromJSON(data []byte) ([]byte, error) {
	var spread bytes.Buffer
	if err := json.Indent(&spread, data, "", "\t"); err != nil {
		return nil, err
	}
	expression, err := cuejson.Extract("profile.json", spread.Bytes())
	if object, ok := expression.(*ast.StructLit); ok {
		return f.write(&ast.File{Decls: object.Elts})
	}
	return nil, err
}

func (f format) fromYAML(data []byte) ([]byte, error) {
	if f == yamlFormat {
		return data, nil
	}
	file, err := cueyaml.Extract("profile.yaml", data)
	if err != nil {
		return nil, err
	}
	return f.write(file)
}

func initCommand() *cobra.Command {
	return &cobra.Command{
		Use: "init KIND FILE", Short: "Write a profile to start from, in the format of the file's extension", Args: cobra.ExactArgs(2), ValidArgs: kindNames,
		RunE: func(cmd *cobra.Command, args []string) error {
			if !slices.Contains(kindNames, args[0]) {
				return fmt.Errorf("there is no kind of profile %q: there are %s", args[0], strings.Join(kindNames, ", "))
			}
			to, formatErr := formatOf(args[1])
			text, err := templates.ReadFile("templates/" + args[0] + ".yaml")
			if err = errors.Join(formatErr, err); err == nil {
				text, err = to.fromYAML(text)
			}
			if err == nil {
				err = writeNew(args[1], text, 0o644)
			}
			if err == nil {
				say(cmd, "wrote %s", args[1])
			}
			return err
		},
	}
}
