package process

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestATrainWithDamagedStateComesBackAndKeepsTheFile(t *testing.T) {
	const page = 4096
	r := rig.UpAtHome(t, "--multipath", "off")
	state, rbc := r.Gateways[rig.Train].State, r.Served(t, "rbc-a")
	etcs := r.Served(t, "etcs")
	for i, c := range []struct {
		file, reason string
		damage       func(content []byte) []byte
	}{
		{"engine.db", "is damaged", func(content []byte) []byte {
			return append(content[:page], bytes.Repeat([]byte{0xA5}, len(content)-page)...)
		}},
		{"engine.db", "it has no tables", func([]byte) []byte { return nil }},
		{"operation.json", "operation.json is damaged", func(content []byte) []byte { return content[:len(content)/2] }},
	} {
		session := rig.Call(t, etcs, rbc)
		r.Kill(t, rig.Train)
		damaged := c.damage([]byte(rig.ReadFile(t, filepath.Join(state, c.file))))
		require.NoError(t, os.WriteFile(filepath.Join(state, c.file), damaged, 0o600))
		r.Start(t, rig.Train)

		logged := r.Logged(t, rig.Train, "the state is damaged, so a new operation begins")
		require.Len(t, logged, i+1)
		require.Contains(t, logged[i].Reason, c.reason)
		require.True(t, rig.ReadFile(t, filepath.Join(logged[i].KeptIn, c.file)) == string(damaged), "%s is kept as it was", c.file)
		rig.Expect(t, rbc, session.CalleeClosure())
		former := etcs.DynamicID()
		etcs = r.Served(t, "etcs")
		rig.RequireRefusal(t, etcs.Gateway.Resume(former).Listen(rig.Within(t)), http.StatusUnauthorized, fffis.Unregistered)
	}
	rig.HangUp(t, rig.Call(t, etcs, rbc))
	r.RequireNoSessions(t)
}
