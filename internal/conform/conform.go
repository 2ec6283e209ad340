// Package conform checks any OBapp or TSapp against UIC FFFIS-7950, by playing one application.
//
// It makes its own requests, because the client package forgives what a check must see.
package conform

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Target is a gateway, and the application that its profile knows.
type Target struct {
	Root  string
	TLS   *tls.Config
	Tuple fffis.RegisterData
	// Address is the application's. Without it no session is asked for.
	Address  netip.Addr
	Category fffis.CommunicationCategory
	// Remote, if set, accepts sessions.
	Remote fffis.RemoteID
	// Incoming says that somebody will call the application during the run.
	Incoming bool
	// Patience bounds each check.
	Patience time.Duration
}

// Verdict is how a check came out.
type Verdict string

// The verdicts.
const (
	Pass    Verdict = "pass"
	Fail    Verdict = "fail"
	Skipped Verdict = "skipped"
)

// Result is one line of the report.
type Result struct {
	Clause  string  `json:"clause"`
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail,omitempty"`
}

// Report is a whole run.
type Report struct {
	API     fffis.API `json:"api"`
	Results []Result  `json:"results"`
}

// Count counts the results with a verdict.
func (r Report) Count(verdict Verdict) (count int) {
	for _, result := range r.Results {
		if result.Verdict == verdict {
			count++
		}
	}
	return count
}

// skip is why a check cannot be made.
type skip string

func (s skip) Error() string { return string(s) }

// check has no clause on a side that it does not apply to.
type check struct {
	onboard, trackside, title string
	run                       func(*run, context.Context) error
}

// run is what the checks learn and leave for each other.
type run struct {
	Target
	api  fffis.API
	http *http.Client

	dynamicID    fffis.DynamicID
	stream       *stream
	session      fffis.SessionID
	subscription fffis.SubscriptionID
	// wrongTypes lists the responses whose JSON was not announced as such.
	wrongTypes []string
}

// Run makes all checks in order. It registers the application anew, which ends the sessions that it has.
// An error means that no check could be made.
func Run(ctx context.Context, target Target) (Report, error) {
	if parsed, err := url.Parse(target.Root); err != nil || parsed.Scheme != "https" || parsed.Host == "" {
		return Report{}, fmt.Errorf("the gateway's address %q is not of the form https://host:port", target.Root)
	}
	target.Root = strings.TrimSuffix(target.Root, "/")
	r := &run{Target: target, http: newHTTP(target.TLS)}
	defer r.http.CloseIdleConnections()
	if err := r.findAPI(ctx); err != nil {
		return Report{}, err
	}
	defer r.leave(ctx)
	report := Report{API: r.api}
	for _, c := range checks() {
		result := Result{Clause: c.onboard, Check: c.title, Verdict: Pass}
		if r.api == fffis.TSapp {
			result.Clause = c.trackside
		}
		if result.Clause == "" {
			continue
		}
		bounded, cancel := context.WithTimeout(ctx, target.Patience)
		if err := c.run(r, bounded); err != nil {
			result.Verdict, result.Detail = Fail, err.Error()
			if _, skipped := errors.AsType[skip](err); skipped {
				result.Verdict = Skipped
			}
		}
		if cancel(); ctx.Err() != nil {
			return report, ctx.Err()
		}
		report.Results = append(report.Results, result)
	}
	return report, nil
}

func (r *run) findAPI(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, r.Patience)
	defer cancel()
	for _, r.api = range []fffis.API{fffis.OBapp, fffis.TSapp} {
		if got, err := r.send(ctx, http.MethodGet, r.versionsPath(), nil); err != nil || got.status != http.StatusNotFound {
			return err
		}
	}
	return fmt.Errorf("%s has neither /obapp/versions nor /tsapp/versions", r.Root)
}

// leave deregisters after a run that was cut short or went wrong.
func (r *run) leave(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if r.dynamicID != "" {
		_, _ = r.send(ctx, http.MethodDelete, r.path("registrations", string(r.dynamicID)), nil)
	}
	if r.stream != nil {
		r.stream.stop()
	}
}
