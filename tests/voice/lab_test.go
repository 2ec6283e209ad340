package voice

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/wav"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestTheRECDemoPasses(t *testing.T) {
	rig.Parallel(t)
	output := rig.Run(t, 0, rig.FRMCS, "demo", "rec")
	require.Contains(t, output, "Temporal UI of domain-a: http://127.0.0.1:")
	require.Contains(t, output, "The scenario passed.")
}

func labConsole(t *testing.T, r *rig.Rig, name string) *console {
	c := newConsole(t, append([]string{rig.FRMCS}, r.On(r.Voice[name].Host, rig.FRMCSCtl, "voice", "--profile", r.Voice[name].Profile)...)...)
	c.await(pttclient.InService)
	return c
}

func TestTheCabRadioWorksThroughTheOnBoardFRMCS(t *testing.T) {
	r := rig.Up(t, "--domains", "2", "--voice")
	cab, atHome, abroad := labConsole(t, r, "cab-radio"), labConsole(t, r, "controller-a"), labConsole(t, r, "controller-b")
	help, helpSpeech := speechFile(t, 440)
	order, orderSpeech := speechFile(t, 660)
	hearsTheController := func(controller *console) {
		t.Helper()
		cab.until("status", `"connected":true`)
		controller.until("status", `"connected":true`)
		// The first packet of floor control shows that the way back through the gateway is open.
		cab.do("talk %s", help)
		controller.records(helpSpeech)
		controller.do("talk %s", order)
		cab.records(orderSpeech)
	}
	require.EqualValues(t, "locallyBound", r.Application(t, "cab-radio").Binding)
	require.Contains(t, cab.try("move 50 6"), "takes its position from its gateway")

	cab.do("emergency --play %s", help)
	atHome.records(helpSpeech)
	hearsTheController(atHome)
	require.Contains(t, atHome.do("locate driver.train-1"), `"cell":"001-01.001000001","latitude":49.9999`)
	rig.Eventually(t, "the PCF is asked for the bearer of emergency speech", func() bool {
		return slices.ContainsFunc(r.Logged(t, "core-a", "QoS granted"), func(e rig.LogEntry) bool {
			return e.AscReqData.AppID == "101100" && e.AscReqData.Media["1"].Type == "AUDIO"
		})
	})
	atHome.do("end")
	cab.await(pttclient.Ended)

	t.Log("the location channel takes the train out of a dispatcher's REC and back in")
	atHome.do("emergency --area section --play %s", order)
	cab.records(orderSpeech)
	r.Move(t, control.Position{Latitude: latitude, Longitude: 6.3})
	cab.await(pttclient.Ended)
	r.Move(t, control.Position{Latitude: latitude, Longitude: 6})
	hearsTheController(atHome)

	t.Log("the REC comes back after a gap in coverage, a crash of the gateway and one of the domain")
	r.Cover(t, rig.Home, false)
	cab.await(pttclient.NoService)
	r.Cover(t, rig.Home, true)
	hearsTheController(atHome)
	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	hearsTheController(atHome)
	r.Kill(t, "domain-a")
	r.Start(t, "domain-a")
	hearsTheController(atHome)

	t.Log("at the border it migrates, leaves the REC at home, and raises one abroad")
	r.Cross(t, rig.ForeignB)
	cab.until("status", `"state":{"domain":"001-02","user":"sip:cab-radio@b.example","aliases":{"sip:driver.train-1@b.example":"activated"}}`)
	require.NotContains(t, atHome.do("who driver.train-1"), "holders")
	abroad.until("locate driver.train-1", `"longitude":7.9999`)
	cab.do("emergency --play %s", help)
	abroad.records(helpSpeech)
	hearsTheController(abroad)

	t.Log("a cab radio that starts abroad finds its domain by the serving cell")
	cab.quit()
	require.Contains(t, labConsole(t, r, "cab-radio").do("status"), `"domain":"001-02"`)
}

func TestTheCommandsOfTheVoicePageRun(t *testing.T) {
	r := rig.UpAtHome(t, "--voice")
	quoted, speech := speechFile(t, 440)
	path := strings.Trim(quoted, `"`)
	folder := filepath.Dir(path)
	require.NoError(t, os.Rename(path, filepath.Join(folder, "stop.wav")))
	r.FollowManual(t, "voice.md", folder)
	heard, err := wav.ReadFile(filepath.Join(folder, "heard.wav"), pttclient.SampleRate)
	require.NoError(t, err)
	require.True(t, slices.Equal(speech, heard), "the recording differs from the speech")
}
