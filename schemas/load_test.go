package schemas_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

// edited copies the examples, with one replacement in one of them, and returns the folder and the line of the change.
func edited(t *testing.T, name, old, replacement string) (dir string, line int) {
	dir = t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("../examples")))
	data, err := os.ReadFile(filepath.Join(dir, name))
	require.NoError(t, err)
	before, after, found := strings.Cut(string(data), old)
	require.True(t, found, old)
	require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(before+replacement+after), 0o600))
	return dir, strings.Count(before, "\n") + 1
}

func TestTheExamplesAreValid(t *testing.T) {
	paths, err := filepath.Glob("../examples/*.*")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		_, err := schemas.Vet(path)
		require.NoError(t, err)
	}
}

func TestDefaultsAndPathsAreFilledIn(t *testing.T) {
	dir, _ := edited(t, "onboard.cue", "// A train", "\ufeff// A train")
	train, err := schemas.LoadGateway(filepath.Join(dir, "onboard.cue"), schemas.KindOnboard)
	require.NoError(t, err)
	require.Equal(t, 15*time.Second, train.Timers.IncomingSession.Duration)
	require.Equal(t, time.Second, train.Timers.MigrationRetry.Duration)
	require.Equal(t, filepath.Join(dir, "pki", "train-1.key"), train.API.Key)
	etcs, _ := train.Application("etcs")
	require.EqualValues(t, "file:"+filepath.Join(dir, "secrets", "etcs-2.sip"), etcs.SecondaryMCUser.SIP.Password)
	require.Equal(t, "etcs", etcs.CertificateName)

	_, err = schemas.LoadDomain(filepath.Join(dir, "onboard.cue"))
	require.ErrorContains(t, err, `needs a profile of kind "domain"`)
}

func TestAFaultIsNamedByFileLineAndField(t *testing.T) {
	for _, c := range []struct{ file, old, replacement, field, message string }{
		{"onboard.cue", `version: 1`, `version: 2`, "version", "must be 1"},
		{"onboard.cue", `plmn:  "001-02"`, `plmn: "1-2"`, "domains[1].plmn", "must be a PLMN id"},
		{"onboard.cue", `homeDomain: "001-01"`, `homeDomain: "001-09"`, "homeDomain", "is not in domains"},
		{"onboard.cue", `"1s"`, `"soon"`, "timers.T_RETRY_MCUSR_MIG", "must be seconds, or a duration"},
		{"onboard.cue", `"1s"`, `"0s"`, "timers.T_RETRY_MCUSR_MIG", "must be from"},
		{"onboard.cue", `MIG: 10`, `MIG: -1`, "timers.N_RETRY_MCUSR_MIG", "must be a whole number"},
		{"onboard.cue", `name: "radio-2"`, `name: "radio-1"`, "radios[1].name", "appears twice"},
		{"onboard.cue", `name: "radio-2", `, ``, "radios[1].name", "is required"},
		{"onboard.cue", `"192.168.10.13"`, `"10.0.0.1"`, "applications[0].addresses", "is not a host of applicationNetwork"},
		{"onboard.cue", `"etcs.yaml"`, `"missing.yaml"`, "applicationFiles[0]", "no such file"},
		{"onboard.cue", `name:    "train-1"`, `name: ]`, "", "expected"},
		{"etcs.yaml", `type: I`, `type: V`, "type", "must be I, II, III or IV"},
		{"etcs.yaml", `file:secrets/etcs.login`, `hunter2`, "mcUser.password", "must be a reference"},
		{"etcs.yaml", `atp-compl`, `express`, "allowedCategories", "is not in categories"},
		{"trackside.cue", `dns: ["172.16.1.53"]`, `dns: ["172.16.2.53"]`, "networks[0].dns", "inside its prefixes"},
		{"mpgateway.cue", `"splitting"`, `"striping"`, "policies.tcms.method", "must be switching, splitting or duplication"},
		{"mpgateway.cue", `"10.1.128.0/17"`, `"fd00:2::/64"`, "addressPools[1]", "IPv6 appears twice"},
		{"mpgateway.cue", `nonFrmcs: false`, `{nonFrmcs: false, protocol: "mptcp"}`, `policies."atp-regular".nonFrmcs`, "cannot be false with mptcp"},
		{"domain.cue", `sip:guest@b.example`, `sip:guest@c.example`, "users[4].primaryId", "is not in partners"},
	} {
		t.Run(c.field, func(t *testing.T) {
			dir, line := edited(t, c.file, c.old, c.replacement)
			_, err := schemas.Vet(filepath.Join(dir, strings.Replace(c.file, "etcs.yaml", "onboard.cue", 1)))
			var problems schemas.Problems
			require.ErrorAs(t, err, &problems)
			require.Equal(t, schemas.Problem{File: filepath.Join(dir, c.file), Line: line, Field: c.field, Message: problems[0].Message, Fix: problems[0].Fix}, problems[0])
			require.Contains(t, problems[0].Message, c.message)
			require.NotContains(t, err.Error(), "hunter2")
		})
	}
}
