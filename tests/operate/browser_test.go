//go:build interop

package operate

import (
	"context"
	"flag"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

var screenshot = flag.String("screenshot", "", "write the README's picture of the Temporal UI to this file")

type browser struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WindowSize(1400, 900), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	// A first start beside other labs can outlast chromedp's own limit.
	deadline, _ := rig.Within(t).Deadline()
	options = append(options, chromedp.WSURLReadTimeout(time.Until(deadline)))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stop := chromedp.NewExecAllocator(t.Context(), options...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	return browser{t, ctx}
}

// The UI shows Markdown in frames.
const pageText = `document.body.innerText + [...document.querySelectorAll("iframe")].map(frame => frame.contentDocument?.body?.innerText).join()`

// open returns the page's text once it has all that is wanted.
// It reloads now and then, because the UI asks only once: it neither repeats a failed query nor waits for the index of workflows.
func (b browser) open(address string, wanted ...string) (shown string) {
	b.t.Helper()
	const reloadAfter = 20 * time.Second
	defer func() {
		if b.t.Failed() {
			b.t.Log(shown)
		}
	}()
	var loaded time.Time
	rig.Eventually(b.t, fmt.Sprintf("%s shows %q", address, wanted), func() bool {
		if time.Since(loaded) > reloadAfter {
			require.NoError(b.t, chromedp.Do(b.ctx, chromedp.Navigate(address)))
			loaded = time.Now()
		}
		shown, _ = chromedp.Run(b.ctx, chromedp.Evaluate[string](pageText))
		return !slices.ContainsFunc(wanted, func(want string) bool { return !strings.Contains(shown, want) })
	})
	return shown
}

func (b browser) shoot(path string) {
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	require.NoError(b.t, err)
	require.NoError(b.t, os.WriteFile(path, picture, 0o600))
}

func TestInteropTheUIFindsWorkflowsAndSaysTheirStateInChromium(t *testing.T) {
	r := rig.Up(t, "--domains", "2")
	etcs := r.Served(t, "etcs")
	home := rig.Call(t, etcs, r.Served(t, "rbc-a"))
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, lab.InTargetDomain)
	abroad := rig.Call(t, etcs, r.Served(t, "rbc-b"))

	b, workflows := openBrowser(t), r.Gateways[rig.Train].UI+"/namespaces/default/workflows"
	search := func(query string, wanted ...string) string {
		return b.open(workflows+"?query="+url.QueryEscape(query), wanted...)
	}
	require.NotContains(t, search(`StaticId="etcs"`, "onboard.application.etcs", string(home.CallerID)), "onboard.application.ato")
	require.NotContains(t, search(`AppCategory="ato"`, "onboard.application.ato"), "onboard.application.etcs")
	require.NotContains(t, search(`CommunicationCategory="atp-regular" AND Domain="001-02"`, string(abroad.CallerID)), string(home.CallerID))

	page := func(id, tab string) string {
		return workflows + "/" + id + "/" + r.Workflows(t, rig.Train, "WorkflowId = '"+id+"'")[0].Execution.RunID + "/" + tab
	}
	b.open(page("onboard", "user-metadata"), "Served by 001-02.")
	b.open(page("onboard.application.etcs", "user-metadata"), "Its MC user is ready in 001-02. Its former MC user still carries sessions in 001-01.")
	if *screenshot != "" {
		b.shoot(*screenshot)
	}
	b.open(page("onboard.session."+string(abroad.CallerID), "user-metadata"), "Established between etcs and id035001")
	b.open(page("onboard.session."+string(abroad.CallerID), "timeline"), "7.3.2.1")
}
