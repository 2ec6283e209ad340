package schemas_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/frmcs/frmcs/schemas"
)

func read(t *testing.T, path string) *schemas.Document {
	t.Helper()
	doc, err := schemas.Read(path)
	require.NoError(t, err)
	return doc
}

func TestAnExampleReadsTheSameHoweverItIsSaved(t *testing.T) {
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(text string) string {
			encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			return encoded
		}
	}
	variants := map[string]func(string) string{
		"a byte-order mark": func(text string) string { return "\ufeff" + text },
		"CRLF":              strings.NewReplacer("\n", "\r\n").Replace,
		"CR":                strings.NewReplacer("\n", "\r").Replace,
		"UTF-16LE":          wide(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          wide(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked":   wide(unicode.LittleEndian, unicode.IgnoreBOM),
		"blanks at the end": strings.NewReplacer("\n", " \t\n").Replace,
		"tabs after colons": strings.NewReplacer(`: "`, ":\t\"", ": [", ":\t[").Replace,
		"spaces for tabs":   strings.NewReplacer("\t", "    ").Replace,
		"no last line end":  strings.TrimSpace,
	}
	paths, err := filepath.Glob("../examples/*.*")
	require.NoError(t, err)
	samples := map[string]string{"whole.json": string(read(t, "../examples/onboard.cue").JSON())}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		samples[filepath.Base(path)] = string(text)
	}
	for name, text := range samples {
		clean := read(t, written(t, name, text)).JSON()
		for variant, save := range variants {
			t.Run(name+" with "+variant, func(t *testing.T) {
				require.JSONEq(t, string(clean), string(read(t, written(t, name, save(text))).JSON()))
			})
		}
	}
}

func TestAValueWithNoQuotesIsWhatItsFieldNeeds(t *testing.T) {
	train := read(t, written(t, "train.yaml", `base: onboard.cue
$schema: onboard.schema.json
name: 0815
homeDomain: 001-02
timers: {T_HOLD_OFF: 5, T_READINESS_WAIT: 5s, T_SESSION_SETUP: 1.5, N_RETRY_RADIO: 010}
api: {operators: [no, 1e3, 1.10, Zoë, 2026-01-02]}
applications:
  - staticId: cab-radio
    startup: yes
    mcUser: {username: 001010000000001, password: env:A, sip: {username: 001010000000001, password: env:B}}
`)).Gateway()
	require.Equal(t, "0815", train.Name)
	require.EqualValues(t, "001-02", train.HomeDomain)
	require.Equal(t, 5*time.Second, train.Timers.HoldOff.Duration)
	require.Equal(t, train.Timers.HoldOff, train.Timers.ReadinessWait)
	require.Equal(t, 1500*time.Millisecond, train.Timers.SessionSetup.Duration)
	require.EqualValues(t, 10, train.Timers.RadioRepeats)
	require.Equal(t, []string{"no", "1e3", "1.10", "Zoë", "2026-01-02"}, train.API.Operators)
	require.True(t, train.Applications[0].Startup)
	require.Equal(t, "001010000000001", train.Applications[0].MCUser.SIP.Username)
}
