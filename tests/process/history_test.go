package process

import (
	"encoding/base64"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

var payload = regexp.MustCompile(`"data":\s*"([A-Za-z0-9+/=]+)"`)

// historiesAt has the payloads of each workflow's history, as the Temporal UI gets them, by workflow type.
func historiesAt(t *testing.T, r *rig.Rig, node string) map[string]string {
	t.Helper()
	histories := map[string]string{}
	for _, workflow := range r.Workflows(t, node, "") {
		for _, match := range payload.FindAllSubmatch(r.History(t, node, workflow), -1) {
			text, err := base64.StdEncoding.DecodeString(string(match[1]))
			require.NoError(t, err)
			histories[workflow.Type.Name] += string(text) + "\n"
		}
	}
	return histories
}

func TestTheUIShowsTheStandardsStepsAndNothingHoldsASecret(t *testing.T) {
	r := rig.Up(t, "--domains", "2")
	etcs := r.Served(t, "etcs")
	session := rig.Call(t, etcs, r.Served(t, "rbc-a"))
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, lab.InTargetDomain)
	rig.HangUp(t, session)
	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	r.Start(t, rig.Train)

	for node, steps := range map[string]map[string]string{
		rig.Train: {
			"FRMCS Start of Operation": "7.1.1 step 2: ", "FRMCS Close of Operation": "7.1.2 step 1b: T_DEREGISTRATION_TIMER",
			"Inter-FRMCS Domain Transition": "7.1.3.1 step 2: ", "Domain transition: Type I or III application": "7.1.3.2.1 step 1: ",
			"MC Client readiness": "7.2.2 steps 1 and 2: ", "MC Client teardown": "7.2.4 step 3: ",
			"FRMCS Multipath discovery": "5.3.7.1 steps 1 and 2: ", "FRMCS Multipath capability negotiation": "5.3.7.3 points 1 and 2: ",
			"FRMCS Multipath datapath selection": "5.3.7.2 steps 1 to 3: ", "FRMCS Multipath cleanup": "5.3.7.7: ",
			"OBapp Application Context": "7.3.1.1 steps 2 and 3: ", "Session initiation": "7.3.2.1 step 6: ",
		},
		rig.HomeGateway: {"MC Service Client readiness": "6.2.2 steps 1 and 2: ", "Incoming session invite": "6.3.2.3 step 3: T_INCOMING_SESSION"},
	} {
		var histories map[string]string
		rig.Eventually(t, "the UI lists each procedure", func() bool {
			histories = historiesAt(t, r, node)
			return !slices.ContainsFunc(rig.Keys(steps), func(name string) bool { return histories[name] == "" })
		})
		for name, step := range steps {
			require.Contains(t, histories[name], step, name)
		}
	}

	if *recordTo != "" {
		record(t, r, rig.Train, rig.HomeGateway)
	}

	// The database holds every history, and its payloads are plain text.
	glob := func(parts ...string) []string {
		paths, err := filepath.Glob(filepath.Join(append([]string{r.Dir}, parts...)...))
		require.NoError(t, err)
		require.NotEmpty(t, paths)
		return paths
	}
	token := regexp.MustCompile(`eyJ[\w-]{8,}\.eyJ`)
	for _, path := range slices.Concat(glob("state", "*", "*.*"), glob("state", "*", "events", "*"), glob("logs", "*")) {
		content := rig.ReadFile(t, path)
		require.False(t, strings.Contains(content, "eyJ") && token.MatchString(content), "%s holds a token", path)
		for _, secret := range glob("secrets", "*") {
			require.False(t, strings.Contains(content, strings.TrimSpace(rig.ReadFile(t, secret))), "%s holds %s", path, secret)
		}
	}
	require.Contains(t, rig.ReadFile(t, filepath.Join(r.Gateways[rig.Train].State, "engine.db")), string(session.CallerID), "the search can see payloads")
}
