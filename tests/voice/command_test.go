package voice

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/wav"
	"github.com/frmcs/frmcs/tests/rig"
)

// console is a frmcsctl voice process.
type console struct {
	t               *testing.T
	cmd             *exec.Cmd
	in              io.Writer
	out             *bufio.Scanner
	last, recording string
	// recorded is how much of the recording has been checked.
	recorded int
}

func newConsole(t *testing.T, command ...string) *console {
	c := &console{t: t, recording: filepath.Join(t.TempDir(), "heard.wav")}
	c.cmd = exec.CommandContext(t.Context(), command[0], append(command[1:], "--record", c.recording)...)
	c.cmd.Stderr = t.Output()
	in, err := c.cmd.StdinPipe()
	require.NoError(t, err)
	out, err := c.cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, c.cmd.Start())
	t.Cleanup(func() { _ = c.cmd.Wait() })
	c.in, c.out = in, bufio.NewScanner(out)
	return c
}

// try returns the line that ends a command.
func (c *console) try(command string) string {
	c.t.Helper()
	_, err := fmt.Fprintln(c.in, command)
	require.NoError(c.t, err)
	for c.out.Scan() {
		var line struct{ Event string }
		require.NoError(c.t, json.Unmarshal(c.out.Bytes(), &line), c.out.Text())
		if c.out.Text() != c.last {
			c.last = c.out.Text()
			c.t.Log(c.last)
		}
		if line.Event == "done" || line.Event == "failed" {
			return c.out.Text()
		}
	}
	require.FailNow(c.t, "the output ended", command)
	return ""
}

func (c *console) do(format string, args ...any) string {
	c.t.Helper()
	line := c.try(fmt.Sprintf(format, args...))
	require.Contains(c.t, line, `"event":"done"`)
	return line
}

func (c *console) await(kind pttclient.EventKind) {
	c.t.Helper()
	deadline, _ := rig.Within(c.t).Deadline()
	c.do("await %s %s", kind, time.Until(deadline))
}

// until asks until the answer has a text. Events would not do after a fault: a client may need more than one attempt.
func (c *console) until(command, text string) {
	c.t.Helper()
	rig.Eventually(c.t, command+" gives "+text, func() bool { return strings.Contains(c.try(command), text) })
}

func (c *console) quit() (exitCode int) {
	_, err := fmt.Fprintln(c.in, "quit")
	require.NoError(c.t, err)
	for c.out.Scan() {
		c.t.Log(c.out.Text())
	}
	_ = c.cmd.Wait()
	return c.cmd.ProcessState.ExitCode()
}

// records waits until the recording has grown by exactly this speech.
func (c *console) records(speech []byte) {
	c.t.Helper()
	var all []byte
	rig.Eventually(c.t, "the speech is recorded", func() bool {
		all, _ = wav.ReadFile(c.recording, pttclient.SampleRate)
		return len(all) >= c.recorded+len(speech)
	})
	require.True(c.t, string(speech) == string(all[c.recorded:]), "the recording differs from the speech")
	c.recorded = len(all)
}

// speechFile returns a path in quotes, which it needs.
func speechFile(t *testing.T, hertz float64) (path string, speech []byte) {
	path, speech = filepath.Join(t.TempDir(), "stop all trains.wav"), lab.Tone(hertz, 310*time.Millisecond)
	recorder, err := wav.Create(path, pttclient.SampleRate)
	require.NoError(t, err)
	require.NoError(t, recorder.Write(speech))
	require.NoError(t, recorder.Close())
	return `"` + path + `"`, speech
}

func (d *domain) console(t *testing.T, account, alias string) *console {
	profile := d.write(account+".yaml", fmt.Sprintf(`
kind: voice
version: 1
name: %[1]s
mcUser: {username: %[1]s, password: "file:secret", sip: {username: %[1]s, password: "file:secret"}}
aliases: [%s]
homeDomain: "001-01"
domains: [{plmn: "001-01", realm: a.example, sip: {address: %q}, identityServer: "https://%s/idms", ca: ca.crt}]
`, account, alias, d.at(sipPort), d.at(httpsPort)))
	c := newConsole(t, rig.FRMCSCtl, "voice", "--profile", profile)
	c.await(pttclient.InService)
	return c
}

func TestFrmcsctlAsADispatcherAndAsATrain(t *testing.T) {
	d := up(t)
	dispatcher, train := d.console(t, "desk-1", "controller.west"), d.console(t, "cab-1", "driver.1")
	help, helpSpeech := speechFile(t, 440)
	order, orderSpeech := speechFile(t, 660)
	train.do("move 50 6.0")
	require.Contains(t, dispatcher.do("who driver.1"), `"holders":{"sip:cab-1@a.example":["sip:driver.1@a.example"]}`)
	require.Contains(t, dispatcher.do("locate driver.1"), `"latitude":49.9999`)

	dispatcher.do("call-driver driver.1 --play %s", order)
	train.records(orderSpeech)
	train.do("emergency --play %s", help)
	dispatcher.await(pttclient.Held)
	dispatcher.records(helpSpeech)
	require.Contains(t, dispatcher.do("status"), `"type":"FRMCS_CT_REC","priority":101100,"caller":"sip:cab-1@a.example"`)
	dispatcher.do("talk  %s", order)
	train.records(orderSpeech)
	dispatcher.do("end")
	train.await(pttclient.Ended)
	dispatcher.await(pttclient.Ended)
	dispatcher.do("end")
	train.await(pttclient.Ended)
	require.Zero(t, dispatcher.quit())

	for command, cause := range map[string]string{
		"sing":                  "unknown command",
		"talk":                  "accepts between 1 and 1",
		"talk " + help:          "there is no call",
		"talk missing.wav":      "no such file",
		"talk " + d.path("log"): "it is not a WAV file",
		`talk "a`:               "quotation mark",
		"move 91 6":             "a position is a latitude and a longitude",
		"await dawn":            "there is no event",
		"await held 1ns extra":  "accepts between",
		"call-driver a;b":       "semicolon",
		"call-controller":       "nobody else in service meets the criteria",
		"call-trains --area x":  "only a controller may name areas",
	} {
		line := train.try(command)
		require.True(t, strings.Contains(line, `"event":"failed"`) && strings.Contains(line, cause), line)
	}
	require.Contains(t, train.try("emergency --play missing.wav"), "no such file")
	require.Equal(t, 1, d.status().RECs, "an emergency goes out even without its speech")
	require.Equal(t, 1, train.quit())
	require.Zero(t, d.status().Users)
	require.Contains(t, rig.Run(t, 1, rig.FRMCSCtl, "voice", "--profile", d.path("cab-1.yaml"), "--record", train.recording), "file exists")
}
