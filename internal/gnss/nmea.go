package gnss

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/paulmach/orb"
)

const (
	// Knot is one knot in m/s.
	Knot = 1852.0 / 3600
	// rangeError turns HDOP into metres, for a receiver without corrections.
	rangeError = 5.0
)

// Sentence frames a sentence's fields with the dollar sign and the checksum.
func Sentence(fields string) string {
	var sum byte
	for _, b := range []byte(fields) {
		sum ^= b
	}
	return fmt.Sprintf("$%s*%02X", fields, sum)
}

// nmea takes the position from RMC and the accuracy from the GGA before it, from any talker.
type nmea struct{ hdop float64 }

func (n *nmea) parse(line string) (Fix, bool) {
	line = strings.TrimSpace(line)
	body, _, _ := strings.Cut(strings.TrimPrefix(line, "$"), "*")
	f := strings.Split(body, ",")
	if !strings.EqualFold(line, Sentence(body)) || len(f) < 10 || len(f[0]) != 5 || f[0][0] == 'P' {
		return Fix{}, false
	}
	switch f[0][2:] {
	case "GGA":
		if n.hdop = number(f[8]); math.IsNaN(n.hdop) {
			n.hdop = 0
		}
	case "RMC":
		if f[2] != "A" || len(f) > 12 && f[12] == "N" {
			return Fix{}, true
		}
		// A receiver at rest leaves the course empty.
		fix := Fix{
			Valid: true, Point: orb.Point{angle(f[5], f[6], "E", "W"), angle(f[3], f[4], "N", "S")},
			Speed: number(cmp.Or(f[7], "0")) * Knot, Course: number(cmp.Or(f[8], "0")), Accuracy: n.hdop * rangeError,
		}
		if !fix.plausible() {
			return Fix{}, true
		}
		return fix, true
	}
	return Fix{}, false
}

// number is NaN for an empty or broken field, which no plausible fix holds.
func number(text string) float64 {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || value < 0 || math.IsInf(value, 0) {
		return math.NaN()
	}
	return value
}

// angle reads degrees and minutes written as one number.
func angle(text, hemisphere, positive, negative string) float64 {
	value := number(text)
	degrees := math.Floor(value / 100)
	minutes := value - 100*degrees
	switch {
	case minutes >= 60:
	case hemisphere == positive:
		return degrees + minutes/60
	case hemisphere == negative:
		return -degrees - minutes/60
	}
	return math.NaN()
}
