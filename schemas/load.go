package schemas

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/cuecontext"
	"cuelang.org/go/encoding/yaml"
)

// MaxProfileSize is the largest profile file that is read, in bytes.
const MaxProfileSize = 4 << 20

//go:embed profile.cue
var profileSchema string

var definitions = map[Kind]string{
	KindOnboard: "#Onboard", KindTrackside: "#Trackside", KindApplication: "#Application", KindDomain: "#Domain", KindMultipath: "#MultipathGateway",
}

// Vet checks a profile of any kind. Faults in its content come back as Problems.
func Vet(path string) (Kind, error) {
	doc, err := open(path)
	if err != nil {
		return "", err
	}
	switch doc.kind {
	case KindApplication:
		_, err = doc.application()
	case KindDomain:
		_, err = doc.domain()
	case KindMultipath:
		_, err = doc.multipathGateway()
	default:
		_, err = doc.gateway()
	}
	return doc.kind, err
}

// LoadGateway reads a profile of KindOnboard or KindTrackside, fills in defaults and makes its paths absolute.
func LoadGateway(path string, kind Kind) (*Gateway, error) {
	doc, err := openKind(path, kind)
	if err != nil {
		return nil, err
	}
	return doc.gateway()
}

// LoadDomain reads a domain profile, fills in defaults and makes its paths absolute.
func LoadDomain(path string) (*Domain, error) {
	doc, err := openKind(path, KindDomain)
	if err != nil {
		return nil, err
	}
	return doc.domain()
}

// LoadMultipathGateway does the same for a Multipath Gateway.
func LoadMultipathGateway(path string) (*MultipathGateway, error) {
	doc, err := openKind(path, KindMultipath)
	if err != nil {
		return nil, err
	}
	return doc.multipathGateway()
}

// document is one profile file and the problems found in it so far.
type document struct {
	path     string
	dir      string
	kind     Kind
	value    cue.Value
	problems Problems
}

func openKind(path string, kind Kind) (*document, error) {
	doc, err := open(path)
	if err != nil {
		return nil, err
	}
	if doc.kind != kind {
		doc.report("kind", "is %q, but this needs a profile of kind %q", doc.kind, kind)
		return nil, doc.problems
	}
	return doc, nil
}

func open(path string) (*document, error) {
	data, err := readBounded(path)
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	doc := &document{path: path, dir: dir}
	// A context only grows, so each load gets its own.
	ctx := cuecontext.New()
	switch strings.ToLower(filepath.Ext(path)) {
	case ".yaml", ".yml":
		file, err := yaml.Extract(path, data)
		if err != nil {
			return nil, doc.reportCUE(err)
		}
		doc.value = ctx.BuildFile(file)
	default:
		doc.value = ctx.CompileBytes(data, cue.Filename(path))
	}
	if err := doc.value.Validate(); err != nil {
		return nil, doc.reportCUE(err)
	}
	kind, _ := doc.value.LookupPath(cue.ParsePath("kind")).String()
	doc.kind = Kind(kind)
	if definitions[doc.kind] == "" {
		doc.report("kind", `must be "onboard", "trackside", "application", "domain" or "mpgateway"`)
		return nil, doc.problems
	}
	return doc, nil
}

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read the profile: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxProfileSize+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("read the profile: %w", err)
	case len(data) > MaxProfileSize:
		return nil, fmt.Errorf("%s: the file is larger than %d MiB", path, MaxProfileSize>>20)
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return nil, fmt.Errorf("%s: the file is UTF-16; save it as UTF-8", path)
	}
	return bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")), nil
}

// decode holds the document to its definition and returns it with defaults filled in.
func decode[T any](doc *document) (*T, error) {
	schema := cuecontext.New().CompileString(profileSchema).LookupPath(cue.ParsePath(definitions[doc.kind]))
	unified := schema.Unify(doc.value)
	if err := unified.Validate(cue.Concrete(true)); err != nil {
		return nil, doc.reportCUE(err)
	}
	data, err := unified.MarshalJSON()
	if err != nil {
		return nil, doc.reportCUE(err)
	}
	var profile T
	if err := json.Unmarshal(data, &profile); err != nil {
		return nil, fmt.Errorf("%s: %w", doc.path, err)
	}
	return &profile, nil
}

func (d *document) application() (*Application, error) {
	app, err := decode[Application](d)
	if err != nil {
		return nil, err
	}
	d.checkApplication("", app)
	d.resolveUsers(app.MCUser, app.SecondaryMCUser)
	return app, d.problems.orNil()
}

func (d *document) gateway() (*Gateway, error) {
	g, err := decode[Gateway](d)
	if err != nil {
		return nil, err
	}
	if g.StartDomain == "" {
		g.StartDomain = g.HomeDomain
	}
	d.resolve(&g.API.Certificate, &g.API.Key, &g.API.ClientCA)
	if g.Multipath != nil {
		d.resolve(&g.Multipath.Certificate, &g.Multipath.Key)
	}
	for i := range g.Domains {
		d.resolve(&g.Domains[i].CA)
	}
	for _, network := range g.Networks {
		d.resolveUsers(network.MCUser)
	}
	places := make([]place, len(g.Applications))
	for i := range g.Applications {
		app := &g.Applications[i]
		places[i] = place{d, fmt.Sprintf("applications[%d].", i)}
		d.checkApplication(places[i].prefix, app)
		d.resolveUsers(app.MCUser, app.SecondaryMCUser)
	}
	for i, path := range g.ApplicationFiles {
		d.resolve(&path)
		doc, err := openKind(path, KindApplication)
		var app *Application
		if err == nil {
			app, err = doc.application()
		}
		if err != nil {
			d.adopt(fmt.Sprintf("applicationFiles[%d]", i), err)
			continue
		}
		g.Applications, places = append(g.Applications, *app), append(places, place{doc: doc})
	}
	d.checkGateway(g, places)
	return g, d.problems.orNil()
}

func (d *document) domain() (*Domain, error) {
	domain, err := decode[Domain](d)
	if err != nil {
		return nil, err
	}
	d.checkDomain(domain)
	d.resolve(&domain.Certificate, &domain.Key)
	for i := range domain.Users {
		user := &domain.Users[i]
		d.resolveSecret(&user.SIP.Password)
		if user.Login != nil {
			d.resolveSecret(&user.Login.Password)
		}
	}
	for i := range domain.Partners {
		d.resolve(&domain.Partners[i].CA)
		d.resolveSecret(&domain.Partners[i].Secret)
	}
	d.resolvePCFs(domain.PCFs)
	return domain, d.problems.orNil()
}

func (d *document) multipathGateway() (*MultipathGateway, error) {
	g, err := decode[MultipathGateway](d)
	if err != nil {
		return nil, err
	}
	d.checkMultipathGateway(g)
	d.resolve(&g.Certificate, &g.Key, &g.ClientCA)
	d.resolvePCFs(g.PCFs)
	return g, d.problems.orNil()
}

func (d *document) resolvePCFs(pcfs []PCF) {
	for i := range pcfs {
		d.resolve(&pcfs[i].CA)
	}
}

func (d *document) resolve(paths ...*string) {
	for _, path := range paths {
		if !filepath.IsAbs(*path) {
			*path = filepath.Join(d.dir, *path)
		}
	}
}

func (d *document) resolveSecret(ref *SecretRef) {
	if path, ok := strings.CutPrefix(string(*ref), "file:"); ok {
		d.resolve(&path)
		*ref = SecretRef("file:" + path)
	}
}

func (d *document) resolveUsers(users ...*MCUser) {
	for _, user := range users {
		if user == nil {
			continue
		}
		d.resolveSecret(&user.Password)
		d.resolveSecret(&user.SIP.Password)
		for plmn, credentials := range user.VisitedSIP {
			d.resolveSecret(&credentials.Password)
			user.VisitedSIP[plmn] = credentials
		}
	}
}
