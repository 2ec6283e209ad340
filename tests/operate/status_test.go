package operate

import (
	"bytes"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestAnOperatorSeesWhatAGatewayDoes(t *testing.T) {
	r := rig.UpAtHome(t, "--timer", "T_DEREGISTRATION_TIMER=3s")
	etcs := r.Served(t, "etcs")
	session := rig.Call(t, etcs, r.Served(t, "rbc-a"))

	t.Run("status", func(t *testing.T) { checkStatus(t, r, session) })
	t.Run("metrics", func(t *testing.T) { checkMetrics(t, r) })
	t.Run("search", func(t *testing.T) { checkSearch(t, r, session) })
	t.Run("the UI is read-only", func(t *testing.T) { checkReadOnly(t, r) })

	stopped := make(chan error, 1)
	go func() { stopped <- r.Stop(rig.Within(t), rig.Train) }()
	rig.Expect(t, etcs, lab.Deregistration(3))
	for path, want := range map[string]int{"/healthz": http.StatusOK, "/readyz": http.StatusServiceUnavailable} {
		status, body := r.FromMonitor(rig.Train, path)
		require.Equal(t, want, status, path)
		require.Equal(t, monitor.Closing, rig.FromJSON[monitor.Health](t, body).Phase)
	}
	require.NoError(t, <-stopped)
}

func checkStatus(t *testing.T, r *rig.Rig, session *lab.Session) {
	status := func(code int, args ...string) string {
		return rig.Run(t, code, rig.FRMCSCtl, append([]string{"status", "--lab", r.Dir}, args...)...)
	}
	table := status(0)
	for _, row := range []string{
		`onboard is served by 001-01`, `0 +no +- +-$`, `radio-1 +connected +yes +001-01 +10\.`, `001-01 +yes +2 +5 +1$`, `etcs +locallyBound +001-01:ready +1 +0 +-`,
		string(session.CallerID) + ` +etcs +id031123\S+ +established +001-01 +\S+ - \S+`, `001-01 +atp-regular +quic +duplication +\S*radio-2\S* +\w+ +[\d.]+ ms`,
	} {
		require.Regexp(t, "(?m)^"+row, table)
	}
	require.Regexp(t, `(?m)^onboard +atp-regular +quic`, status(0, "--node", "mpgateway"))
	asJSON := rig.FromJSON[operator.Status](t, []byte(status(0, "--node", rig.HomeGateway, "--json")))
	require.Equal(t, r.Status(t, rig.HomeGateway).Applications, asJSON.Applications)
	require.Contains(t, status(1, "--node", "moon"), `no gateway "moon"`)
	require.Contains(t, status(1, "--cert", r.Apps["etcs"].Cert, "--key", r.Apps["etcs"].Key), "UNAUTHORIZED")
}

func checkMetrics(t *testing.T, r *rig.Rig) {
	manual := rig.ReadFile(t, "../../docs/monitoring.md")
	for node, series := range map[string][]string{
		rig.Train: {
			`application_bound{static_id="etcs"} 1`, `application_bound{static_id="ato"} 0`, `application_sessions{static_id="etcs"} 1`,
			`radio_connected{radio="radio-2"} 1`, `serving_domain{plmn="001-01"} 1`, `path_up{category="atp-regular"`, `step_duration_seconds_count{outcome="done"`,
		},
		rig.HomeGateway: {"tunnels 1", `application_served{static_id="rbc-a"} 1`},
		"mpgateway":     {"trains 1"},
		"domain-a":      {"domain_sessions 1"},
	} {
		status, _ := r.FromMonitor(node, "/readyz")
		require.Equal(t, http.StatusOK, status, node)
		status, body := r.FromMonitor(node, "/metrics")
		require.Equal(t, http.StatusOK, status, "%s", body)
		for _, want := range append(series, `phase{phase="serving"} 1`) {
			require.Contains(t, string(body), "\nfrmcs_"+want, node)
		}
		problems, err := promlint.New(bytes.NewReader(body)).Lint()
		require.NoError(t, err)
		require.Empty(t, problems)
		for _, match := range regexp.MustCompile(`HELP frmcs_(\w+) (.*)`).FindAllStringSubmatch(string(body), -1) {
			documented := strings.Contains(manual, "`"+match[1]+"`") || strings.HasPrefix(match[2], "The operator API's")
			assert.True(t, documented, "the manual lacks the metric %s", match[1])
		}
	}
}

func checkSearch(t *testing.T, r *rig.Rig, session *lab.Session) {
	const running = " AND ExecutionStatus = 'Running'"
	context, call := "onboard.application.etcs", "onboard.session."+string(session.CallerID)
	for query, want := range map[string][]string{
		"StaticId = 'etcs'":                       {context, call},
		"AppCategory = 'ato'":                     {"onboard.application.ato"},
		"CommunicationCategory = 'atp-regular'":   {call},
		"StaticId = 'etcs' AND Domain = '001-01'": {context, call},
		"StaticId IS NULL AND Node = 'onboard'":   {"onboard"},
		"Domain = '001-02'":                       nil,
	} {
		rig.Eventually(t, query+" finds its workflows", func() bool {
			var found []string
			for _, workflow := range r.Workflows(t, rig.Train, query+running) {
				found = append(found, workflow.Execution.WorkflowID)
			}
			slices.Sort(found)
			return slices.Equal(found, want)
		})
	}
}

func checkReadOnly(t *testing.T, r *rig.Rig) {
	address := r.Gateways[rig.Train].UI + "/api/v1/namespaces/default/workflows/onboard/terminate"
	request, err := http.NewRequestWithContext(rig.Within(t), http.MethodPost, address, strings.NewReader("{}"))
	require.NoError(t, err)
	// The UI's own pages send such a pair.
	request.AddCookie(&http.Cookie{Name: "_csrf", Value: "token"})
	request.Header.Set("X-CSRF-Token", "token")
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	require.Equal(t, http.StatusMethodNotAllowed, response.StatusCode)
	require.Contains(t, rig.ReadFile(t, r.Gateways[rig.Train].Log), `"ui":"http://127.0.0.1:8233"`)
}
