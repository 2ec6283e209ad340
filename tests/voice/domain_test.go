package voice

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/pttserver"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/tests/rig"
)

// The line runs east along latitude 50. These are longitudes on it.
const (
	latitude = 50
	// station is in an initiating area that addresses west. yard is in one that addresses east.
	station, west, yard, east, nowhere = 6.0, 6.08, 6.2, 6.28, 7.0

	stationCell = "001-01.00000001A"
)

const railway = `
roles: [
	{name: "driver", aliases: ["driver.*"], may: ["startRec", "receiveRec", "driverToController", "multiTrain", "takeOver"]},
	{name: "shunter", aliases: ["shunter.*"], floorPriority: 150, may: ["receiveRec"]},
	{name: "guard", aliases: ["guard.*"], shared: true},
	{
		name: "controller", aliases: ["controller.*"], controller: true
		may: ["startRec", "receiveRec", "endRec", "controllerToDriver", "controllerToController", "multiTrain", "modifyCall", "locate", "interrogate"]
	},
]
voice: {
	initiatingAreas: [
		{name: "station", polygon: [[5.95, 49.9], [6.05, 49.9], [6.05, 50.1], [5.95, 50.1]], controllers: ["controller.station"], addresses: ["west"], cells: ["` + stationCell + `"]},
		{name: "yard", polygon: [[6.15, 49.9], [6.25, 49.9], [6.25, 50.1], [6.15, 50.1]], controllers: ["controller.yard"], addresses: ["east"]},
	]
	addressedAreas: [
		{name: "west", geojson: "line.geojson", controllers: ["controller.west"], cells: ["` + stationCell + `"]},
		{name: "east", geojson: "line.geojson", controllers: ["controller.east"]},
	]
}
`

// domain is a frmcs domain process on a loopback address of its own, and its users' terminals in this process.
type domain struct {
	t       testing.TB
	dir     string
	address netip.Addr
	// state is the value of --state, or empty.
	state     string
	process   *exec.Cmd
	terminals []*terminal
	// drivers and desks count the accounts that terminals have taken.
	drivers, desks int
}

const httpsPort, sipPort, uiPort = 18443, 15061, 18233

// up starts a domain. Each of more is a line for its profile.
func up(t *testing.T, more ...string) *domain {
	rig.Parallel(t)
	d := newDomain(t, 8, railway+strings.Join(more, "\n"))
	d.start()
	return d
}

func newDomain(t testing.TB, drivers int, rest string) *domain {
	d := &domain{t: t, dir: t.TempDir(), address: netip.AddrFrom4([4]byte{127, byte(64 + rand.N(128)), byte(rand.N(256)), byte(1 + rand.N(254))})}
	d.state = d.path("state")
	ca, err := pki.NewAuthority(d.dir, "ca")
	require.NoError(t, err)
	_, err = ca.Issue("domain", "domain", d.address)
	require.NoError(t, err)
	d.write("secret", "a password")
	d.write("line.geojson", rig.ReadFile(t, "../../examples/areas/line.geojson"))
	var users []string
	account := func(name, roles string) {
		users = append(users, fmt.Sprintf(`{mcdataId: "sip:%s@a.example", login: {username: %[1]q, password: "file:secret"}, sip: {username: %[1]q, password: "file:secret"}, roles: [%s]}`, name, roles))
	}
	for i := range drivers {
		account(fmt.Sprint("cab-", i+1), `"driver", "shunter", "guard"`)
	}
	for i := range 5 {
		account(fmt.Sprint("desk-", i+1), `"controller"`)
	}
	d.write("domain.cue", fmt.Sprintf(`kind: "domain", version: 1, name: "domain-a", realm: "a.example", certificate: "domain.crt", key: "domain.key"
		identityServer: "https://%s/idms", listen: {https: %[1]q, sipTls: %q}
		users: [%s]
		%s`, d.at(httpsPort), d.at(sipPort), strings.Join(users, ",\n"), strings.ReplaceAll(rest, "UI", d.at(uiPort))))
	t.Cleanup(func() {
		if d.end(syscall.SIGKILL); t.Failed() {
			lines := strings.Split(d.log(), "\n")
			t.Logf("the end of the domain's log:\n%s", strings.Join(lines[max(0, len(lines)-30):], "\n"))
		}
	})
	return d
}

func (d *domain) path(name string) string { return filepath.Join(d.dir, name) }
func (d *domain) at(port uint16) string   { return netip.AddrPortFrom(d.address, port).String() }
func (d *domain) log() string             { return rig.ReadFile(d.t, d.path("log")) }

func (d *domain) write(name, text string) string {
	require.NoError(d.t, os.WriteFile(d.path(name), []byte(text), 0o600))
	return d.path(name)
}

func (d *domain) start() {
	log, err := os.OpenFile(d.path("log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(d.t, err)
	defer log.Close()
	const running = "the Service Domain is running"
	before := strings.Count(d.log(), running)
	d.process = exec.Command(rig.FRMCS, "domain", "--profile", d.path("domain.cue"))
	if d.state != "" {
		d.process.Args = append(d.process.Args, "--state", d.state)
	}
	d.process.Env, d.process.Stderr = append(os.Environ(), "TMPDIR="+d.dir), log
	d.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(d.t, d.process.Start())
	rig.Eventually(d.t, running, func() bool {
		require.NotContains(d.t, d.log(), "\nfrmcs: ")
		return strings.Count(d.log(), running) > before
	})
}

// end returns the exit code.
func (d *domain) end(signal syscall.Signal) int {
	if d.process == nil {
		return 0
	}
	_ = d.process.Process.Signal(signal)
	_ = d.process.Wait()
	return d.process.ProcessState.ExitCode()
}

func (d *domain) web() *http.Client {
	trust, err := pki.Trusting(d.path("ca.crt"))
	require.NoError(d.t, err)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}}
}

func (d *domain) get(url string) []byte {
	request, err := http.NewRequestWithContext(d.within(), http.MethodGet, url, nil)
	require.NoError(d.t, err)
	response, err := d.web().Do(request)
	require.NoError(d.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(d.t, err)
	return body
}

func (d *domain) status() pttserver.Status {
	var status struct{ Voice pttserver.Status }
	require.NoError(d.t, json.Unmarshal(d.get("https://"+d.at(httpsPort)+"/status"), &status))
	return status.Voice
}

func (d *domain) within() context.Context { return rig.Within(d.t) }

// profile is that of a client that connects directly.
func (d *domain) profile(account string) *schemas.VoiceClient {
	credentials := schemas.Credentials{Username: account, Password: schemas.SecretRef("file:" + d.path("secret"))}
	return &schemas.VoiceClient{
		Name: account, HomeDomain: rig.Home, MCUser: schemas.MCUser{Credentials: credentials, SIP: credentials, Scope: "openid 3gpp:mc:ptt_service"},
		Domains: []schemas.DomainAccess{{
			PLMN: rig.Home, Realm: "a.example", PSI: "sip:mcptt@a.example", SIP: schemas.SIPServer{Address: d.at(sipPort), Transport: schemas.SIPOverTLS},
			IdentityServer: "https://" + d.at(httpsPort) + "/idms", ClientID: "frmcs", CA: d.path("ca.crt"),
		}},
	}
}
