package gnss

import (
	"encoding/json"

	"github.com/paulmach/orb"
)

const gpsdWatch = `?WATCH={"enable":true,"json":true};` + "\n"

// parseGPSD reads a TPV report. Its time is not used: some gpsd releases set it back 1,024 weeks.
func parseGPSD(line string) (Fix, bool) {
	const twoDimensional = 2
	var report struct {
		Class                            string
		Mode                             int
		Lat, Lon                         *float64
		Speed, Track, Eph, Epx, Epy, Eps float64
	}
	if json.Unmarshal([]byte(line), &report) != nil || report.Class != "TPV" {
		return Fix{}, false
	}
	if report.Mode < twoDimensional || report.Lat == nil || report.Lon == nil {
		return Fix{}, true
	}
	fix := Fix{Valid: true, Point: orb.Point{*report.Lon, *report.Lat}, Speed: report.Speed, Course: report.Track, Accuracy: report.Eph, SpeedAccuracy: report.Eps}
	if fix.Accuracy == 0 {
		fix.Accuracy = max(report.Epx, report.Epy)
	}
	return fix, fix.plausible()
}
