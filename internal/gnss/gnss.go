// Package gnss reads the train's position from gpsd or from NMEA 0183 on a serial port.
package gnss

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"log/slog"
	"math"
	"net"
	"time"

	"github.com/paulmach/orb"
	"go.bug.st/serial"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	maxLineLength = 64 << 10
	reopenDelay   = time.Second
)

// Fix is one report of a receiver. Unless Valid is set, the receiver has no position.
type Fix struct {
	Valid bool
	// Point is longitude and latitude in degrees.
	Point orb.Point
	// Speed is in m/s and Course in degrees from north. An accuracy of zero is unknown.
	Speed, Course           float64
	Accuracy, SpeedAccuracy float64
}

func (f Fix) plausible() bool {
	return math.Abs(f.Point.Lon()) <= 180 && math.Abs(f.Point.Lat()) <= 90 &&
		f.Speed >= 0 && f.Speed < 1e4 && math.Abs(f.Course) <= 360 && f.Accuracy >= 0 && f.SpeedAccuracy >= 0
}

// Encode codes a fix as 3GPP TS 23.032 does (6.1, 6.2, 8.7, 8.8, 8.11).
func (f Fix) Encode() fffis.GNSSInformation {
	const kmh, largestK, unknownSpeed = 3.6, 127, 255
	latitude := min(math.Floor(math.Abs(f.Point.Lat())*(1<<23)/90), 1<<23-1)
	info := fffis.GNSSInformation{
		Latitude: int32(math.Copysign(latitude, f.Point.Lat())),
		// 180 degrees east is the meridian of 180 west.
		Longitude:          (int32(math.Floor(f.Point.Lon()*(1<<24)/360))+1<<23)%(1<<24) - 1<<23,
		Speed:              uint16(math.Round(f.Speed * kmh)),
		Direction:          uint16(math.Floor(f.Course+360)) % 360,
		HorizontalAccuracy: largestK, SpeedAccuracy: unknownSpeed,
	}
	if f.Accuracy > 0 {
		info.HorizontalAccuracy = uint8(min(largestK, math.Ceil(math.Log(f.Accuracy/10+1)/math.Log(1.1))))
	}
	if f.SpeedAccuracy > 0 {
		info.SpeedAccuracy = uint8(min(unknownSpeed-1, math.Ceil(f.SpeedAccuracy*kmh)))
	}
	return info
}

// Run reports fixes until ctx ends. A source that fails is opened again, and counts as having no fix meanwhile.
func Run(ctx context.Context, source schemas.GNSS, log *slog.Logger, report func(Fix)) {
	for complained := false; ; {
		err := read(ctx, source, func(fix Fix) {
			complained = false
			report(fix)
		})
		if ctx.Err() != nil {
			return
		}
		report(Fix{})
		if !complained {
			complained = true
			log.Warn("the position source cannot be read", "source", cmp.Or(source.GPSD, source.Port), "error", err)
		}
		select {
		case <-time.After(reopenDelay):
		case <-ctx.Done():
			return
		}
	}
}

func read(ctx context.Context, source schemas.GNSS, report func(Fix)) (err error) {
	var stream io.ReadWriteCloser
	parse := new(nmea).parse
	if source.GPSD == "" {
		stream, err = serial.Open(source.Port, &serial.Mode{BaudRate: source.Baud})
	} else {
		parse = parseGPSD
		stream, err = (&net.Dialer{Timeout: 5 * time.Second}).DialContext(ctx, "tcp", source.GPSD)
	}
	if err != nil {
		return err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { _ = stream.Close() })()
	if source.GPSD != "" {
		if _, err := io.WriteString(stream, gpsdWatch); err != nil {
			return err
		}
	}
	scanner := bufio.NewScanner(stream)
	scanner.Buffer(nil, maxLineLength)
	for scanner.Scan() {
		if fix, ok := parse(scanner.Text()); ok {
			report(fix)
		}
	}
	return cmp.Or(scanner.Err(), io.EOF)
}
