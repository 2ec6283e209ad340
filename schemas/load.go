package schemas

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"time"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/cuecontext"
)

var (
	//go:embed profile.cue
	commonSchema string
	//go:embed domain.cue
	domainSchema string
	// profileSchema is the two as one file.
	profileSchema = commonSchema + strings.Replace(domainSchema, "package profile\n", "", 1)
)

// kinds has each kind's definition in profile.cue, and its Go type.
var kinds = map[Kind]struct {
	definition string
	reflect.Type
}{
	KindOnboard: {"#Onboard", reflect.TypeFor[Gateway]()}, KindTrackside: {"#Trackside", reflect.TypeFor[Gateway]()},
	KindApplication: {"#Application", reflect.TypeFor[Application]()}, KindDomain: {"#Domain", reflect.TypeFor[Domain]()},
	KindMultipath: {"#MultipathGateway", reflect.TypeFor[MultipathGateway]()}, KindVoice: {"#VoiceClient", reflect.TypeFor[VoiceClient]()},
}

// Vet checks a profile of any kind. Faults in its content come back as Problems.
func Vet(path string) (Kind, error) {
	doc, err := load(path, "", "")
	if doc == nil {
		return "", err
	}
	return doc.kind, err
}

// LoadGateway reads a profile of KindOnboard or KindTrackside, fills in defaults and makes its paths absolute.
func LoadGateway(path string, kind Kind) (*Gateway, error) {
	doc, err := load(path, kind, "")
	if doc == nil {
		return nil, err
	}
	return doc.gateway, err
}

// LoadDomain reads a domain profile, fills in defaults and makes its paths absolute.
func LoadDomain(path string) (*Domain, error) {
	doc, err := load(path, KindDomain, "")
	if doc == nil {
		return nil, err
	}
	return doc.domain, err
}

// LoadMultipathGateway does the same for a Multipath Gateway.
func LoadMultipathGateway(path string) (*MultipathGateway, error) {
	doc, err := load(path, KindMultipath, "")
	if doc == nil {
		return nil, err
	}
	return doc.multipathGateway, err
}

// document is one profile and the problems found in it so far.
type document struct {
	// dir is where relative paths start, once those of other files have been moved there.
	dir   string
	kind  Kind
	root  *node
	bases []string
	// filled is the profile with its defaults and its application files, as JSON with relative paths.
	filled   []byte
	problems Problems
	// flawed are the fields that the schema has refused or missed. A rule says nothing more of them.
	flawed []string
	// places says where each of a gateway's applications was written.
	places []place

	// The one of its kind is set.
	gateway          *Gateway
	domain           *Domain
	multipathGateway *MultipathGateway
	voiceClient      *VoiceClient
}

// load returns no document if the file is not a profile of the wanted kind, which may be any.
func load(path string, want Kind, dir string) (*document, error) {
	root, bases, err := readTree(path, 0)
	if err != nil {
		return nil, err
	}
	doc := &document{dir: cmp.Or(dir, root.source.dir), root: root, bases: bases}
	if !doc.identify(want) {
		return nil, doc.problems
	}
	return doc, doc.check()
}

func (d *document) identify(want Kind) bool {
	d.kind = Kind(d.root.textOf("kind"))
	switch _, known := kinds[d.kind]; {
	case !known:
		fix := "name the role that the profile is for"
		if meant := closest(string(d.kind), []string{"onboard", "trackside", "application", "domain", "mpgateway", "voice"}); meant != "" {
			fix = "did you mean " + meant + "?"
		}
		d.report("kind", fix, `must be "onboard", "trackside", "application", "domain", "mpgateway" or "voice"`)
	case want != "" && d.kind != want:
		d.report("kind", "name another file", "is %q, but this needs a profile of kind %q", d.kind, want)
	}
	return len(d.problems) == 0
}

func (d *document) slot() slot { return slot{Type: kinds[d.kind].Type} }

func (d *document) check() error {
	filled := d.fill()
	if d.kind == KindOnboard || d.kind == KindTrackside {
		d.includeApplications(filled)
	}
	files := filled.take("applicationFiles")
	d.filled = filled.appendJSON(nil)
	if d.resolve(filled); files != nil {
		filled.set("applicationFiles", files)
	}
	var err error
	switch data := filled.appendJSON(nil); d.kind {
	case KindApplication:
		var app Application
		err = json.Unmarshal(data, &app)
		d.checkApplication(place{doc: d}, &app)
	case KindDomain:
		err = json.Unmarshal(data, &d.domain)
		d.checkDomain(d.domain)
	case KindVoice:
		err = json.Unmarshal(data, &d.voiceClient)
		d.checkVoiceClient(d.voiceClient)
	case KindMultipath:
		err = json.Unmarshal(data, &d.multipathGateway)
		d.checkMultipathGateway(d.multipathGateway)
	default:
		err = json.Unmarshal(data, &d.gateway)
		d.gateway.StartDomain = cmp.Or(d.gateway.StartDomain, d.gateway.HomeDomain)
		d.checkGateway(d.gateway)
	}
	if err != nil && len(d.problems) == 0 {
		return fmt.Errorf("%s: %w", d.root.source.file, err)
	}
	return d.problems.sorted().orNil()
}

// fill holds the tree to its definition, and returns what is sound of it, with defaults.
func (d *document) fill() *node {
	if version := d.root.members["version"]; version != nil {
		walk(version, slot{Type: reflect.TypeFor[int]()}, "version", d.conform)
	}
	walk(d.root, d.slot(), "", func(n *node, s slot, field string) {
		d.conform(n, s, field)
		movePath(n, s, relativeDir(d.dir, n.source.dir))
	})
	// A context only grows, so each load gets its own.
	ctx := cuecontext.New()
	schema := ctx.CompileString(profileSchema).LookupPath(cue.ParsePath(kinds[d.kind].definition))
	// Some of CUE's errors hide others, so it is asked again without the values that it has refused.
	for {
		unified := schema.Unify(ctx.CompileBytes(d.root.appendJSON(nil)))
		if d.reportCUE(unified.Validate(cue.Concrete(true))) {
			continue
		}
		filled := cmp.Or(d.root.source.treeOf(unified, 1), &node{kind: objectNode})
		walk(filled, d.slot(), "", func(n *node, s slot, _ string) {
			var duration Duration
			if s.Type == durationType && duration.UnmarshalJSON(n.appendJSON(nil)) == nil {
				n.kind, n.text = textNode, duration.Round(time.Millisecond).String()
				if duration.Duration%time.Millisecond != 0 {
					n.kind, n.text = numberNode, strconv.FormatFloat(duration.Seconds(), 'f', -1, 64)
				}
			}
		})
		return filled
	}
}

func (d *document) includeApplications(filled *node) {
	applications, files := filled.members["applications"], filled.members["applicationFiles"]
	if applications == nil || files == nil {
		return
	}
	for i := range applications.items {
		d.places = append(d.places, d.entry("applications", i))
	}
	for i, file := range files.items {
		path, field := file.text, fmt.Sprintf("applicationFiles[%d]", i)
		if !isAbsolute(path) {
			path = filepath.Join(d.dir, path)
		}
		root, _, err := readTree(path, 0)
		included := &document{dir: d.dir, root: root}
		problems, isContent := errors.AsType[Problems](err)
		switch {
		case isContent:
			d.problems = append(d.problems, problems...)
		case err != nil:
			d.report(field, pathFix, "%v", err)
		case included.identify(KindApplication):
			app := included.fill()
			app.take("kind")
			app.take("version")
			applications.items, d.places = append(applications.items, app), append(d.places, place{doc: included})
		}
		d.problems = append(d.problems, included.problems...)
	}
}
