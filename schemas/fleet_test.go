package schemas_test

import (
	"cmp"
	"fmt"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

func TestATrainOverridesItsFleetsBase(t *testing.T) {
	path := written(t, "trains/2.json", `{
		"base": "../onboard.cue", "name": "train-2", "gnss": null, "api": {"certificate": "2.crt"},
		"radios": [{"name": "radio-2", "remove": true}], "domains": [{"plmn": "001-02", "realm": "east.example"}]
	}`)
	fleet := filepath.Dir(filepath.Dir(path))
	train := read(t, path).Gateway()
	require.Equal(t, filepath.Join(fleet, "trains", "2.crt"), train.API.Certificate)
	require.Equal(t, filepath.Join(fleet, "pki", "train-1.key"), train.API.Key)
	require.Nil(t, train.GNSS)
	require.Len(t, train.Radios, 1)
	require.Len(t, train.Applications, 2)
	require.EqualValues(t, "sip:mcdata@east.example", train.Domains[1].PSI)
	require.Equal(t, "mcx.b.example:5061", train.Domains[1].SIP.Address)
}

func TestADiffNamesEntriesByTheirKeysAndIgnoresSpelling(t *testing.T) {
	path := written(t, "train.yaml", "base: onboard.cue\ngnss: null\ntimers: {T_RETRY_MCUSR_MIG: 1000ms, T_HOLD_OFF: 30}\napplications: [{staticId: cab-radio, maxSessions: 2}]")
	require.ElementsMatch(t, []schemas.Change{
		{Field: "gnss", Old: []byte(`{"gpsd":"127.0.0.1:2947"}`)},
		{Field: "applications[cab-radio].maxSessions", Old: []byte("1024"), New: []byte("2")},
	}, read(t, "../examples/onboard.cue").Diff(read(t, path)))
}

func TestARemoteIDThatNobodyServesIsFoundOnlyWithBothSides(t *testing.T) {
	served := string(read(t, "../examples/trackside.cue").Gateway().Applications[0].RemoteID)
	train := written(t, "train.yaml", fmt.Sprintf("base: onboard.cue\napplications:\n  - staticId: cab-radio\n    allowedRemotes: [%s, %[1]sx]", served))
	require.Empty(t, schemas.VetAll([]string{train})[0].Problems)

	verdicts := schemas.VetAll([]string{train, "../examples/trackside.cue", filepath.Join(filepath.Dir(train), "onboard.cue")})
	require.Equal(t, schemas.Problems{{
		File: train, Line: 4, Field: "applications[0].allowedRemotes[1]", Message: fmt.Sprintf(`nobody serves "%sx" in these profiles`, served), Fix: "did you mean " + served + "?",
	}}, verdicts[0].Problems)
	require.True(t, verdicts[2].IsBase)
}

// BenchmarkVetAFleet reports the cost for each train, and its ratio to that in the smallest fleet.
func BenchmarkVetAFleet(b *testing.B) {
	var files []string
	for i := range 1000 {
		files = append(files, fmt.Sprintf("train-%d.yaml", i), fmt.Sprintf("base: onboard.cue\nname: train-%d\napplications: [{staticId: cab-radio, remoteId: cab.%[1]d}]", i))
	}
	dir := filepath.Dir(written(b, files...))
	trains, err := filepath.Glob(filepath.Join(dir, "train-*"))
	require.NoError(b, err)
	var baseline [2]float64
	for _, size := range []int{100, 300, 1000} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for b.Loop() {
				for _, verdict := range schemas.VetAll(append(trains[:size:size], filepath.Join(dir, "trackside.cue"))) {
					require.Empty(b, verdict.Problems)
				}
			}
			runtime.ReadMemStats(&after)
			cost := [2]float64{b.Elapsed().Seconds() / float64(b.N*size), float64(after.TotalAlloc-before.TotalAlloc) / float64(b.N*size)}
			baseline = cmp.Or(baseline, cost)
			b.ReportMetric(cost[0]*1000, "ms/train")
			b.ReportMetric(cost[0]/baseline[0], "time-ratio")
			b.ReportMetric(cost[1]/baseline[1], "bytes-ratio")
			b.ReportMetric(float64(after.Sys)/(1<<20), "peak-MiB")
		})
	}
}
