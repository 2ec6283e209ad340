package monitor

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/frmcs/frmcs/internal/release"
)

const prefix = "frmcs_"

// Labels name one series of a metric.
type Labels = prometheus.Labels

// Samples collects a role's figures at one moment.
type Samples struct{ metrics []prometheus.Metric }

func (s *Samples) add(kind prometheus.ValueType, name, help string, value float64, labels Labels) {
	names := slices.Sorted(maps.Keys(labels))
	values := make([]string, len(names))
	for i, label := range names {
		values[i] = strings.ToValidUTF8(labels[label], "?")
	}
	s.metrics = append(s.metrics, prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, names, nil), kind, value, values...))
}

// Gauge adds a figure that rises and falls.
func (s *Samples) Gauge(name, help string, value float64, labels Labels) {
	s.add(prometheus.GaugeValue, name, help, value, labels)
}

// Flag adds a gauge that is 1 or 0.
func (s *Samples) Flag(name, help string, set bool, labels Labels) {
	s.Gauge(name, help, map[bool]float64{true: 1}[set], labels)
}

// Counter adds a total.
func (s *Samples) Counter(name, help string, value uint64, labels Labels) {
	s.add(prometheus.CounterValue, name+"_total", help, float64(value), labels)
}

var wordStart = regexp.MustCompile(`[A-Z]`)

// Counters adds the counters of an operator API. Those named in gauges say what is open now.
func (s *Samples) Counters(counters map[string]uint64, gauges ...string) {
	for name, value := range counters {
		metric, help := strings.ToLower(wordStart.ReplaceAllString(name, "_$0")), "The operator API's "+name+"."
		if slices.Contains(gauges, name) {
			s.Gauge(metric, help, float64(value), nil)
		} else {
			s.Counter(metric, help, value, nil)
		}
	}
}

// collector describes nothing ahead, because a role's series come and go with its phase.
type collector struct{ *Monitor }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	health, subject := c.current()
	var samples Samples
	samples.Gauge("build_info", "The release that runs.", 1, Labels{"version": release.Version()})
	for _, phase := range phases {
		samples.Flag("phase", "1 for the phase that the role is in.", phase == health.Phase, Labels{"phase": string(phase)})
	}
	if subject.Sample != nil {
		subject.Sample(&samples)
	}
	for _, metric := range samples.metrics {
		out <- metric
	}
}

func newStepHistogram() *prometheus.HistogramVec {
	return prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: prefix + "step_duration_seconds", Help: "How long each attempt at a step of a procedure took.", Buckets: prometheus.ExponentialBuckets(0.002, 4, 8),
	}, []string{"step", "outcome"})
}

// Step records one attempt at an activity.
func (m *Monitor) Step(name string, took time.Duration, err error) {
	m.steps.WithLabelValues(name, map[bool]string{true: "done", false: "failed"}[err == nil]).Observe(took.Seconds())
}
