package fsomr

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// train is the example under a revision, with further fields.
func train(t *testing.T, revision int, more string) (string, *schemas.Document) {
	t.Helper()
	example, err := filepath.Abs("../../examples/onboard.cue")
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "train.yaml")
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, "base: %s\nrevision: %d\n%s", example, revision, more), 0o600))
	doc, err := schemas.Read(path)
	require.NoError(t, err)
	return path, doc
}

func TestTheHighestRevisionIsInForceAfterAStart(t *testing.T) {
	record := filepath.Join(t.TempDir(), "profile.json")
	startWith := func(revision int) (*Keeper, error) {
		file, own := train(t, revision, "")
		return Open(file, own, record, slog.New(slog.DiscardHandler))
	}
	statusWith := func(revision int) operator.ProfileStatus {
		keeper, err := startWith(revision)
		require.NoError(t, err)
		return keeper.Status()
	}
	// This is format 1, which later releases must read.
	_, pushed := train(t, 5, "")
	require.NoError(t, os.WriteFile(record, fmt.Appendf(nil, `{"format": 1, "current": %s}`, pushed.JSON()), 0o600))
	require.Equal(t, operator.ProfileStatus{Revision: 5, Pushed: true}, statusWith(4))
	require.Equal(t, operator.ProfileStatus{Revision: 5}, statusWith(5))

	require.NoError(t, os.WriteFile(record, []byte(`{"format": 2}`), 0o600))
	_, err := startWith(4)
	require.ErrorContains(t, err, "has format 2")

	require.NoError(t, os.WriteFile(record, []byte(`{"format": 1, "curr`), 0o600))
	require.Equal(t, operator.ProfileStatus{Revision: 4}, statusWith(4))
	require.FileExists(t, record+".damaged")
}

func TestAPlanDisturbsOnlyWhatHasChanged(t *testing.T) {
	_, running := train(t, 1, "")
	for change, want := range map[string]Plan{
		"timers: {T_HOLD_OFF: 1}\ncategories: {pis: 120000}":                                                {},
		"applications: [{staticId: cab-radio, maxSessions: 1}]":                                             {},
		"applications: [{staticId: pis, appCategory: vas, couplingMode: tight, addresses: [192.168.10.9]}]": {},
		"applications: [{staticId: cab-radio, certificateName: other}]":                                     {Leaving: []fffis.StaticID{"cab-radio"}},
		"applicationFiles: []":                      {Leaving: []fffis.StaticID{"etcs"}},
		"radios: [{name: radio-2, remove: true}]":   {Waiting: []string{"radios[radio-2]"}},
		"remotes: [{remoteId: pki.a, network: []}]": {Waiting: []string{"remotes[pki.a].network"}},
	} {
		_, next := train(t, 2, change)
		require.Equal(t, want, PlanFor(running, next), change)
	}
}
