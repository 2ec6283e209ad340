package state

import (
	"errors"

	"go.temporal.io/sdk/temporal"
)

// Reason is why a workflow or an activity refused, in a form that survives the way through Temporal.
type Reason string

// The reasons.
const (
	NotRegistered       Reason = "NotRegistered"
	Closing             Reason = "Closing"
	LimitReached        Reason = "LimitReached"
	UnknownSubscription Reason = "UnknownSubscription"
	SessionGone         Reason = "SessionGone"
	Impossible          Reason = "Impossible"
)

// Refuse makes an error that is not retried.
func (r Reason) Refuse(message string) error {
	return temporal.NewNonRetryableApplicationError(message, string(r), nil)
}

// ReasonOf is an error's reason, if it has one, and its message without Temporal's wrapping.
func ReasonOf(err error) (Reason, string) {
	if refusal, ok := errors.AsType[*temporal.ApplicationError](err); ok {
		return Reason(refusal.Type()), refusal.Message()
	}
	if _, ok := errors.AsType[*temporal.TimeoutError](err); ok {
		return "", "the step did not finish in time"
	}
	if err == nil {
		return "", ""
	}
	return "", err.Error()
}

// Caused reports whether an error has this reason.
func (r Reason) Caused(err error) bool {
	reason, _ := ReasonOf(err)
	return reason == r
}

// Describe is an error's own message.
func Describe(err error) string {
	_, message := ReasonOf(err)
	return message
}
