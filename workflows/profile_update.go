package workflows

import (
	"cmp"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/state"
)

const (
	shortDataTime = 20 * time.Second
	fetchTime     = 2 * time.Minute
	applyTime     = 5 * time.Minute
	// outcomeTime is how long the trackside waits for a train's result.
	outcomeTime = 5 * time.Minute
)

var (
	profileUpdate   = both("Profile update", "4.3", "6.1")
	profileDelivery = procedure{trackside: title{"Profile delivery to a train", "6.1"}}
)

const receiptSignal, outcomeSignal = "announcement delivered", "train's outcome"

// signalling is how often the management tries a step that needs its domain.
func signalling(settings state.Settings, each time.Duration) attempts {
	return repeated(settings.Timers.RegistrationRetry, settings.Timers.RegistrationRepeats, each)
}

// updateProfile serves a reload, a push to this gateway, and a profile that the trackside has announced (TS 103 765-3 4.3).
func updateProfile(ctx workflow.Context, u state.ProfileUpdate) (operator.ProfileOutcome, error) {
	outcome, err := tryProfile(ctx, u)
	if outcome.Node = u.Settings.Node; err != nil {
		outcome.Result, outcome.Reason = operator.Refused, state.Describe(err)
	}
	do(ctx, "Discard the copy", acts.DiscardProfile, u.ID)
	do(ctx, "Log the outcome", acts.NoteOutcome, outcome)
	if u.Announced != nil {
		const summary = "4.3: report the outcome by SDS"
		logFailure(ctx, summary, call(ctx, summary, signalling(u.Settings, shortDataTime), acts.ReportProfile, state.ProfileReport{Update: u, Outcome: outcome}))
	}
	return outcome, nil
}

func tryProfile(ctx workflow.Context, u state.ProfileUpdate) (outcome operator.ProfileOutcome, err error) {
	if u.Announced != nil {
		if err := fetchProfile(ctx, u); err != nil {
			return outcome, state.Impossible.Refuse("it could not be fetched: " + state.Describe(err))
		}
	}
	if u.ID, err = fetch(ctx, "Check the signature, the schema, the revision and the files that it names", throughCrashes(time.Minute), acts.CheckProfile, u); err != nil {
		return outcome, err
	}
	outcome, err = fetch(ctx, "Apply it", throughCrashes(applyTime), acts.ApplyProfile, u)
	do(ctx, "Discard the checked copy", acts.DiscardProfile, u.ID)
	return outcome, err
}

func fetchProfile(ctx workflow.Context, u state.ProfileUpdate) error {
	const acknowledging, closing = "4.3: acknowledge the SDS", "Close the session"
	if u.Announced.WantsReceipt {
		logFailure(ctx, acknowledging, call(ctx, acknowledging, signalling(u.Settings, shortDataTime), acts.AcknowledgeProfile, u))
	}
	err := call(ctx, "4.3: fetch the profile over MCData IPcon", signalling(u.Settings, fetchTime), acts.FetchProfile, u)
	logFailure(ctx, closing, call(ctx, closing, throughCrashes(time.Minute), acts.CloseFetchSessions, u))
	return err
}

// deliverProfile is the trackside's half. The train opens the session, so this only announces and waits.
func deliverProfile(ctx workflow.Context, d state.ProfileDelivery) (operator.ProfileOutcome, error) {
	var outcome *operator.ProfileOutcome
	acknowledged := false
	onSignal(ctx, receiptSignal, func(none) { acknowledged = true })
	onSignal(ctx, outcomeSignal, func(reported operator.ProfileOutcome) { outcome = cmp.Or(outcome, &reported) })

	announcing, done := until(ctx, func() bool { return acknowledged || outcome != nil })
	err := call(announcing, "Announce the profile by SDS", signalling(d.Settings, shortDataTime), acts.AnnounceProfile, d)
	done()
	switch {
	case err != nil && announcing.Err() == nil:
		outcome = &operator.ProfileOutcome{Result: operator.Undelivered, Reason: state.Describe(err)}
	case !awaitFor(ctx, "Wait for the train's outcome", outcomeTime, func() bool { return outcome != nil }):
		outcome = &operator.ProfileOutcome{Result: operator.Unconfirmed, Reason: "the train took the announcement, and reported nothing within " + outcomeTime.String()}
	}
	do(ctx, "Discard the copy", acts.DiscardProfile, d.ID)
	do(ctx, "Log the outcome", acts.NoteOutcome, *outcome)
	return *outcome, nil
}
