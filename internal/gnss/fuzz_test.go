package gnss

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// requireReportable holds a fix to the structure in which an application gets it.
func requireReportable(t *testing.T, fix Fix, ok bool) {
	t.Helper()
	if ok && fix.Valid {
		data, err := json.Marshal(fffis.Event{Location: &fffis.LocationReport{SubscriptionID: "6F1D0C52-8A3B-4C57-9D2E-0B7A1E4F3C68", GNSS: new(fix.Encode())}})
		require.NoError(t, err)
		require.NoError(t, schemas.CheckMessage(fffis.OBapp, "ObEventType", data), "%+v", fix)
	}
}

func FuzzAnNMEAFixCanBeReported(f *testing.F) {
	const gga = "GNGGA,120000,5000.0,N,00600.0,E,1,08,0.9,100,M,47,M,,"
	f.Add(gga, "GNRMC,120000,A,5000.0,N,00600.0,E,80.5,90.0,010126,,,A")
	f.Add(gga, "GNRMC,120000,A,9000.0,S,18000.0,W,19000,360,010126,,,A")
	f.Fuzz(func(t *testing.T, first, second string) {
		var receiver nmea
		for _, line := range []string{first, Sentence(first), Sentence(second)} {
			fix, ok := receiver.parse(line)
			requireReportable(t, fix, ok)
		}
	})
}

func FuzzAGPSDFixCanBeReported(f *testing.F) {
	f.Add(`{"class":"TPV","mode":3,"lat":50.1,"lon":6.2,"speed":41.5,"track":271.2,"eph":4.1,"eps":0.4}`)
	f.Add(`{"class":"TPV","mode":2,"lat":-90,"lon":180,"speed":9999,"track":-360,"eph":1e308,"eps":1e308}`)
	f.Fuzz(func(t *testing.T, line string) {
		fix, ok := parseGPSD(line)
		requireReportable(t, fix, ok)
	})
}
