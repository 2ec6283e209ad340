package gnss

import (
	"testing"

	"github.com/paulmach/orb"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestNMEA(t *testing.T) {
	var receiver nmea
	receiver.parse(Sentence("GPGGA,120000,3345.0,S,07018.75,W,1,09,2.0,40,M,47,M,,"))
	fix, ok := receiver.parse(Sentence("GARMC,120000,A,3345.0,S,07018.75,W,10,,211226,,,A") + "\r")
	require.True(t, ok)
	require.Equal(t, Fix{Valid: true, Point: orb.Point{-70.3125, -33.75}, Speed: 10 * Knot, Accuracy: 10}, fix)

	for _, noFix := range []string{
		"GPRMC,120000,V,3345.0,S,07018.75,W,10,,211226,,", "GPRMC,120000,A,,,,,,,211226,,", "GPRMC,120000,A,3345.0,S,07018.75,W,10,,211226,,,N",
		"GPRMC,120000,A,3365.0,S,07018.75,W,10,,211226,,", "GPRMC,120000,A,9345.0,N,07018.75,W,10,,211226,,", "GPRMC,120000,A,3345.0,S,07018.75,W,NaN,,211226,,",
	} {
		fix, ok := receiver.parse(Sentence(noFix))
		require.True(t, ok && !fix.Valid, noFix)
	}
	for _, ignored := range []string{"", "$GPRMC,120000,A,3345.0,S,07018.75,W,10,,211226,,*00", Sentence("PGRMC,1,A,3345.0,S,07018.75,W,10,,211226,,")} {
		_, ok := receiver.parse(ignored)
		require.False(t, ok, ignored)
	}
}

func TestGPSDWithoutAPositionIsNoFix(t *testing.T) {
	for _, line := range []string{`{"class":"TPV","mode":1,"lat":1,"lon":2}`, `{"class":"TPV","mode":3}`} {
		fix, ok := parseGPSD(line)
		require.True(t, ok && !fix.Valid, line)
	}
	_, ok := parseGPSD(`{"class":"SKY"}`)
	require.False(t, ok)
}

func TestTheCodingAtTheEdges(t *testing.T) {
	require.Equal(t,
		fffis.GNSSInformation{Latitude: 1<<23 - 1, Longitude: -1 << 23, HorizontalAccuracy: 127, SpeedAccuracy: 255},
		Fix{Point: orb.Point{180, 90}, Course: 360}.Encode())
	// Code 20 is 57.3 m.
	require.Equal(t,
		fffis.GNSSInformation{Latitude: -1 << 22, Longitude: -1, Speed: 360, Direction: 359, HorizontalAccuracy: 20, SpeedAccuracy: 2},
		Fix{Point: orb.Point{-1e-6, -45}, Speed: 100, Course: 359.9, Accuracy: 57, SpeedAccuracy: 0.5}.Encode())
}
