package schemas_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

func problemsIn(t *testing.T, path string) (problems schemas.Problems) {
	t.Helper()
	_, err := schemas.Vet(path)
	require.ErrorAs(t, err, &problems)
	return problems
}

// written makes a folder of files, given as names and texts, and returns the path of the last.
func written(t testing.TB, namesAndTexts ...string) (path string) {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("../examples")))
	for pair := range slices.Chunk(namesAndTexts, 2) {
		path = filepath.Join(dir, pair[0])
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(pair[1]), 0o600))
	}
	return path
}

func TestAWrongProfileGetsItsMessageAndItsFix(t *testing.T) {
	const tight = `{appCategory: "vas", staticId: "cab-radio", couplingMode: "tight", addresses: ["192.168.10.13"]}`
	const gnss = `gnss: gpsd: "127.0.0.1:2947"`
	for name, c := range map[string]struct{ file, old, replacement, want string }{
		"a misspelt field":        {"onboard.cue", "homeDomain:", "homeDomian:", "homeDomian: is not a known field\n    did you mean homeDomain?"},
		"a field in snake case":   {"etcs.yaml", "incomingSessions", "incoming_sessions", "incoming_sessions: is not a known field\n    did you mean incomingSessions?"},
		"a misspelt timer":        {"onboard.cue", "T_RETRY_MCUSR_MIG", "T_RETRY_MCUSER_MIG", "timers.T_RETRY_MCUSER_MIG: is not a known field\n    did you mean T_RETRY_MCUSR_MIG?"},
		"a misspelt kind":         {"onboard.cue", `"onboard"`, `"on-board"`, "\n    did you mean onboard?"},
		"a misspelt value":        {"onboard.cue", `"tight"`, `"tigth"`, "applications[0].couplingMode: must be loose or tight\n    "},
		"a trackside's field":     {"onboard.cue", gnss, `serviceInterface: "eth1"`, "serviceInterface: is not a known field\n    remove it: it belongs in another kind"},
		"a duplicate static id":   {"onboard.cue", tight, tight + ", " + tight, "applications[1].staticId: cab-radio appears twice\n    change one of the two"},
		"the same id in its file": {"etcs.yaml", "staticId: etcs", "staticId: cab-radio", "staticId: cab-radio appears twice"},
		"a duplicate domain":      {"onboard.cue", `plmn:  "001-02"`, `plmn: "001-01"`, "domains[1].plmn: 001-01 appears twice"},
		"overlapping pools":       {"onboard.cue", gnss, `userPlane: virtualPools: ["10.0.0.0/8", "10.1.0.0/16"]`, "userPlane.virtualPools[1]: 10.1.0.0/16 overlaps 10.0.0.0/8\n    choose a range"},
		"a pool over the network": {"onboard.cue", gnss, `userPlane: virtualPools: ["192.168.0.0/16"]`, "192.168.0.0/16 overlaps 192.168.10.1/24"},
		"ports the wrong way":     {"onboard.cue", gnss, `userPlane: {firstPort: 3000, lastPort: 2000}`, "userPlane.lastPort: must not be below firstPort\n    swap the two"},
		"no second identity":      {"onboard.cue", `couplingMode: "tight"`, `couplingMode: "tight", dualMcId: true`, "applications[0].secondaryMcUser: is required with dualMcId\n    add a second identity"},
		"Type II with no domain":  {"etcs.yaml", "type: I", "type: II", "applicableDomains: must name at least one domain for a Type II application\n    list the PLMN ids"},
		"a misspelt category":     {"etcs.yaml", "atp-compl", "atp-comp", "allowedCategories: \"atp-comp\" is not in categories\n    did you mean atp-compl?"},
		"an unknown appCategory":  {"etcs.yaml", "appCategory: etcs", "appCategory: pis", "appCategory: must be etcs, ato, vas, tcms or a name that starts with ext.\n    write it like \"etcs\""},
		"no MC user":              {"onboard.cue", `couplingMode: "tight", `, "", "applications[0].mcUser: is required for a loose-coupled application\n    add the username"},
		"a secret in the profile": {"etcs.yaml", "file:secrets/etcs.login", "hunter2", "\n    store the secret with `frmcsctl credential import NAME`"},
		"no keystore":             {"onboard.cue", `key:         "pki/train-1.key"`, `key: "keystore:api"`, "keystore: is required, because api.key refers to it\n    add keystore:"},
		"a prefix with no length": {"onboard.cue", "192.168.10.1/24", "192.168.10.1", "applicationNetwork.addresses[0]: must be an address with a prefix length"},
		"a URL that is not https": {"onboard.cue", "https://mcx.a", "http://mcx.a", "domains[0].identityServer: must be an https URL\n    write it like"},
		"a value for a list":      {"etcs.yaml", "[atp-regular, atp-compl]", "atp-regular", "allowedCategories: must be a list\n    put it in [ ]"},
		"a quoted truth":          {"etcs.yaml", "startup: true", `startup: "true"`, "startup: must not be text\n    remove the quotes"},
		"a field with no value":   {"etcs.yaml", "startup: true", "startup:", "startup: has no value\n    give it one"},
		"a field given twice":     {"etcs.yaml", "type: I\n", "type: I\ntype: III\n", "type: is given two different values\n    remove this one or that of line"},
		"a tab in YAML":           {"etcs.yaml", "  username: etcs\n", "\tusername: etcs\n", "\n    indent with spaces"},
		"a no-break space":        {"etcs.yaml", "kind: ", "kind:\u00a0", "\n    replace the no-break or invisible space"},
		"a Markdown fence":        {"etcs.yaml", "# An", "```yaml\n# An", "\n    remove the lines of backticks"},
		"typographic quotes":      {"onboard.cue", `"train-1"`, "“train-1”", "\n    replace the typographic quotes"},
		"a bare PLMN id in CUE":   {"onboard.cue", `homeDomain: "001-01"`, "homeDomain: 001-01", "\n    put a value with a leading zero in quotes"},
		"a bare duration in CUE":  {"onboard.cue", `"1s"`, "1s", "\n    put a duration in quotes"},
		"a Windows code page":     {"onboard.cue", "A train", "Un tr\xe8s long train", "\n    save the file as UTF-8"},
		"a polygon of two":        {"onboard.cue", ", [6.6, 50.1], [6.5, 50.1]", "", "areas[0].polygon: needs at least three corners"},
		"a base that is missing":  {"onboard.cue", gnss, `base: "fleet.cue"`, "\n    a relative path starts at the folder"},
		"a base that is itself":   {"onboard.cue", gnss, `base: "onboard.cue"`, "base: leads in a circle"},
		"ACME with a key file": {
			"onboard.cue", gnss, `api: acme: {directory: "https://ca.a.example/dir", ca: "ca.crt", names: ["t.a.example"]}`, "api.key: must be in the keystore with acme",
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir, _ := edited(t, c.file, c.old, c.replacement)
			problems := problemsIn(t, filepath.Join(dir, "onboard.cue"))
			require.ErrorContains(t, problems[0], c.want, problems.Error())
			require.Equal(t, filepath.Join(dir, c.file), problems[0].File)
			require.Positive(t, problems[0].Line)
			require.NotEmpty(t, problems[0].Fix)
		})
	}
}

func TestAllFaultsAreReportedAtOnceInTheOrderOfTheFile(t *testing.T) {
	var found []string
	for _, problem := range problemsIn(t, written(t, "train.yaml", `base: onboard.cue
name: Train 2
timers:
  T_HOLD_OF: 5s
  T_SESSION_EXPIRES: 1
homeDomain: 001-09
applications:
  - {staticId: cab-radio, type: II}
`)) {
		found = append(found, fmt.Sprint(problem.Line, " ", problem.Field))
	}
	require.Equal(t, []string{"2 name", "4 timers.T_HOLD_OF", "5 timers.T_SESSION_EXPIRES", "6 homeDomain", "8 applications[0].applicableDomains"}, found)
}

func TestAFileBeyondTheLimitsIsRefused(t *testing.T) {
	aliases := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		aliases += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 8))
	}
	nested := func(levels int) string {
		return `{"a": ` + strings.Repeat("[", levels) + strings.Repeat("]", levels) + "}"
	}
	for _, c := range [][3]string{
		{"large.yaml", strings.Repeat("#", schemas.MaxProfileSize+1), "larger than 4 MiB"},
		{"deep.json", nested(40), "deeper than 32"}, {"deep.cue", nested(1 << 20), "deeper than 32"},
		{"deep.yaml", nested(40), "deeper than 32"}, {"deeper.yaml", nested(1 << 20), "deeper than 32"},
		{"itself.yaml", "a: &a [*a]", "deeper than 32"}, {"aliases.yaml", aliases, "aliases make more than"},
	} {
		require.ErrorContains(t, problemsIn(t, written(t, c[0], c[1])), c[2], c[0])
	}
}
