package schemas

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
)

// Verdict is what VetAll found in one file.
type Verdict struct {
	File string `json:"file"`
	Kind Kind   `json:"kind,omitempty"`
	// IsBase is set for a file that is checked only through those that name it as their base.
	IsBase   bool     `json:"isBase,omitempty"`
	Problems Problems `json:"problems"`
}

// summary is the little that is kept of a profile, to hold it against the others.
type summary struct {
	bases   []string
	served  []string
	dialled []dialled
}

// dialled is a remote id that a profile counts on, and the problem that it is if nobody serves it.
type dialled struct {
	id       string
	unserved Problem
}

// VetAll checks profiles side by side. Given both a train's and a trackside's, it also finds remote ids that none of them serves.
func VetAll(paths []string) []Verdict {
	verdicts, summaries := make([]Verdict, len(paths)), make([]summary, len(paths))
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i, path := range paths {
		workers.Go(func() error {
			verdicts[i], summaries[i] = vetOne(path)
			return nil
		})
	}
	_ = workers.Wait()

	bases, served, sides := map[string]bool{}, map[string]bool{}, map[Kind]bool{}
	for i, each := range summaries {
		sides[verdicts[i].Kind] = true
		for _, base := range each.bases {
			bases[absolute(base)] = true
		}
		for _, id := range each.served {
			served[id] = true
		}
	}
	nearest := map[string]string{}
	for i := range verdicts {
		verdict := &verdicts[i]
		if verdict.IsBase = bases[absolute(verdict.File)]; verdict.IsBase {
			verdict.Problems = Problems{}
			continue
		}
		for _, remote := range summaries[i].dialled {
			if !sides[KindOnboard] || !sides[KindTrackside] || served[remote.id] {
				continue
			}
			// The search is over the whole fleet, so only the first few get a suggestion.
			const suggestions = 20
			if _, searched := nearest[remote.id]; !searched && len(nearest) < suggestions {
				nearest[remote.id] = closest(remote.id, slices.Sorted(maps.Keys(served)))
			}
			if meant := nearest[remote.id]; meant != "" {
				remote.unserved.Fix = "did you mean " + meant + "?"
			}
			verdict.Problems = append(verdict.Problems, remote.unserved)
		}
	}
	return verdicts
}

func absolute(path string) string {
	whole, _ := filepath.Abs(path)
	return whole
}

func vetOne(path string) (verdict Verdict, s summary) {
	verdict = Verdict{File: path, Problems: Problems{}}
	doc, err := load(path, "", "")
	if problems, isContent := errors.AsType[Problems](err); isContent {
		verdict.Problems = problems
	} else if err != nil {
		verdict.Problems = Problems{{File: path, Message: err.Error()}}
	}
	if doc == nil {
		return verdict, s
	}
	if verdict.Kind, s.bases = doc.kind, doc.bases; doc.gateway != nil {
		s.served, s.dialled = doc.remoteIDs()
	}
	return verdict, s
}

// remoteIDs leaves out MC service IDs, which only a domain knows.
func (d *document) remoteIDs() (served []string, wanted []dialled) {
	g := d.gateway
	want := func(at place, field, id string) {
		wanted = append(wanted, dialled{id, at.problem(field, fmt.Sprintf("nobody serves %q in these profiles", id), "correct it, or add the profile of the gateway that has it")})
	}
	for i, app := range g.Applications {
		served = append(served, string(app.RemoteID))
		for j, remote := range app.AllowedRemotes {
			if _, mapped := g.Remote(remote); !mapped && !strings.HasPrefix(string(remote), "sip:") {
				want(d.places[i], fmt.Sprintf("allowedRemotes[%d]", j), string(remote))
			}
		}
	}
	for _, network := range g.Networks {
		served = append(served, string(network.RemoteID))
	}
	for i, remote := range g.Remotes {
		if user, _, _ := strings.Cut(strings.TrimPrefix(string(remote.URI), "sip:"), "@"); remote.Alias {
			alias, _ := url.PathUnescape(user)
			want(d.entry("remotes", i), "uri", alias)
		}
	}
	if m := g.Management; m != nil && m.MCUser != nil {
		if served = append(served, string(m.RemoteID)); m.Source != "" {
			want(place{doc: d}, "management.source", string(m.Source))
		}
	}
	return served, wanted
}
