package tests

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func pages(t *testing.T) []string {
	paths, err := filepath.Glob("../docs/*.md")
	require.NoError(t, err)
	return append(paths, "../README.md")
}

// groups gives the first group of each match.
func groups(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

const quotedTest = "`((?:Test|Benchmark)\\w+)`"

func TestTheManualNamesOnlyTestsThatExist(t *testing.T) {
	var declared []string
	require.NoError(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			declared = append(declared, groups(`(?m)^func (\w+)\(`, rig.ReadFile(t, path))...)
		}
		return err
	}))
	for _, page := range pages(t) {
		for _, name := range groups(quotedTest, rig.ReadFile(t, page)) {
			assert.True(t, slices.Contains(declared, name), "%s names %s", page, name)
		}
	}
}

func TestEachClaimOfConformanceNamesATest(t *testing.T) {
	tables, _, _ := strings.Cut(rig.ReadFile(t, "../docs/conformance.md"), "\n## Readings")
	rows := groups(`(?m)^\| ((?:\d|Annex).*)$`, tables)
	require.NotEmpty(t, rows)
	for _, row := range rows {
		cells := strings.Split(row, "|")
		status := strings.TrimSpace(cells[2])
		assert.Contains(t, []string{"yes", "partly", "no", "outside"}, status, row)
		assert.Equal(t, status == "yes" || status == "partly", len(groups(quotedTest, cells[3])) > 0, row)
	}
}

func TestTheManualsLinksLeadSomewhereAndTheREADMEListsEachPage(t *testing.T) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, page := range pages(t) {
		if name, inDocs := strings.CutPrefix(page, "../docs/"); inDocs {
			assert.True(t, strings.Contains(rig.ReadFile(t, "../README.md"), "](docs/"+name+")"), "the README lacks %s", name)
		}
		for _, link := range groups(`\]\(([^):]+)\)`, rig.ReadFile(t, page)) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); !assert.NoError(t, err, page) || anchor == "" {
				continue
			}
			assert.True(t, slices.ContainsFunc(groups(`(?m)^#+ (.*)$`, rig.ReadFile(t, target)), func(heading string) bool {
				return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor
			}), "%s links to %s", page, link)
		}
	}
}
