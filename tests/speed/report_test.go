package speed

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"
	"time"
)

// samples are the results of the rounds, in their order.
type samples []float64

func (s samples) median() float64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

// inTurn measures each candidate once in a round, so that whatever else loads the machine meets them all alike.
func inTurn(candidates ...func() float64) []samples {
	results := make([]samples, len(candidates))
	for range *rounds {
		for i, measure := range candidates {
			results[i] = append(results[i], measure())
		}
	}
	return results
}

// goal bounds a figure.
type goal struct {
	text  string
	holds func(float64) bool
}

var noGoal goal

func atLeast(limit float64) goal {
	return goal{"at least " + number(limit), func(value float64) bool { return value >= limit }}
}

func atMost(limit float64) goal {
	return goal{"at most " + number(limit), func(value float64) bool { return value <= limit }}
}

// verdict fails no benchmark: a figure depends on the machine.
func (g goal) verdict(value float64) string {
	switch {
	case g.holds == nil:
		return ""
	case g.holds(value):
		return "; goal " + g.text + ": reached"
	}
	return "; goal " + g.text + ": MISSED"
}

func number(value float64) string {
	if math.Abs(value) >= 1000 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}

func (s samples) String() string {
	if len(s) == 1 {
		return number(s[0])
	}
	return fmt.Sprintf("%s (%s to %s)", number(s.median()), number(slices.Min(s)), number(slices.Max(s)))
}

// report states a figure that has no baseline. The unit has no spaces, so that benchstat reads it.
func report(b *testing.B, unit string, figure samples, g goal) {
	b.Helper()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(figure.median(), unit)
	b.Logf("%s: %s%s", unit, figure, g.verdict(figure.median()))
}

// compare states a figure beside its baseline, with the ratio of their medians.
func compare(b *testing.B, unit string, figure samples, baselineName string, baseline samples, g goal) {
	b.Helper()
	ratio := figure.median() / baseline.median()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(figure.median(), unit)
	b.ReportMetric(ratio, unit+":"+baselineName)
	b.Logf("%s: %s; %s: %s; ratio %s%s", unit, figure, baselineName, baseline, number(ratio), g.verdict(ratio))
}

func milliseconds(d time.Duration) float64 { return 1000 * d.Seconds() }

func timed(work func()) (ms float64) {
	start := time.Now()
	work()
	return milliseconds(time.Since(start))
}
