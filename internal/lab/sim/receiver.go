package sim

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/frmcs/frmcs/internal/gnss"
)

// Receiver sends GGA and RMC once a second, and at once when it is moved.
type Receiver struct {
	*Terminal
	mu  sync.Mutex
	fix gnss.Fix
}

// NewReceiver starts a receiver that runs until ctx ends.
func NewReceiver(ctx context.Context, fix gnss.Fix) (*Receiver, error) {
	terminal, err := OpenTerminal()
	if err != nil {
		return nil, err
	}
	r := &Receiver{Terminal: terminal, fix: fix}
	go func() {
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-ticks:
				r.send(nil)
			case <-ctx.Done():
				return
			}
		}
	}()
	return r, nil
}

// Move sets the position.
func (r *Receiver) Move(fix gnss.Fix) { r.send(&fix) }

func (r *Receiver) send(moved *gnss.Fix) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if moved != nil {
		r.fix = *moved
	}
	r.Say(Sentences(r.fix, time.Now())...)
}

// Sentences is a fix in NMEA 0183, with an HDOP of 1.
func Sentences(fix gnss.Fix, now time.Time) []string {
	clock, date := now.UTC().Format("150405.00"), now.UTC().Format("020106")
	if !fix.Valid {
		return []string{gnss.Sentence("GNGGA," + clock + ",,,,,0,00,,,M,,M,,"), gnss.Sentence("GNRMC," + clock + ",V,,,,,,," + date + ",,,N")}
	}
	place := angle(fix.Point.Lat(), 2, "N", "S") + "," + angle(fix.Point.Lon(), 3, "E", "W")
	return []string{
		gnss.Sentence("GNGGA," + clock + "," + place + ",1,09,1.0,40.0,M,47.0,M,,"),
		gnss.Sentence(fmt.Sprintf("GNRMC,%s,A,%s,%.2f,%.1f,%s,,,A", clock, place, fix.Speed/gnss.Knot, fix.Course, date)),
	}
}

func angle(degrees float64, digits int, positive, negative string) string {
	const perMinute = 1e5
	if degrees < 0 {
		positive = negative
	}
	// Rounding first keeps the minutes below 60.
	minutes := math.Round(math.Abs(degrees)*60*perMinute) / perMinute
	return fmt.Sprintf("%0*d%08.5f,%s", digits, int(minutes/60), math.Mod(minutes, 60), positive)
}
