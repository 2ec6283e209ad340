package cabradio

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const requestTime, retryPause = 10 * time.Second, time.Second

// tracking keeps the location fresh for a call, whatever the domain wants reported (FIS 4.3.4.1.9).
var tracking = fffis.LocNotifReqData{LocReportType: fffis.PeriodicReport, Period: 1}

// followReporting makes the subscriptions to the location channel match the domain's reporting configuration (FIS 3.2.2.1.4iv).
func (r *radio) followReporting(ctx context.Context) {
	r.subscribe(ctx, tracking, "")
	var applied schemas.Reporting
	var subscriptions []fffis.SubscriptionID
	for {
		state, err := r.voice.Await(ctx, func(s pttclient.State) bool { return s.Reporting != nil && *s.Reporting != applied })
		if err != nil {
			return
		}
		for _, id := range subscriptions {
			r.unsubscribe(ctx, id)
		}
		applied, subscriptions = *state.Reporting, nil
		add := func(wanted bool, request fffis.LocNotifReqData, trigger string) {
			if wanted {
				subscriptions = append(subscriptions, r.subscribe(ctx, request, trigger))
			}
		}
		period := int(applied.Period.Duration / time.Second)
		add(period > 0, fffis.LocNotifReqData{LocReportType: fffis.PeriodicReport, Period: period}, mcptt.PeriodTrigger)
		add(applied.Distance > 0, fffis.LocNotifReqData{LocReportType: fffis.DistanceReport, Distance: applied.Distance}, mcptt.DistanceTrigger)
		add(applied.CellChange, fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport}, mcptt.CellTrigger)
	}
}

// subscribe tries until the gateway has judged the request. It returns nothing after a refusal, such as a train with no receiver gets for distances.
func (r *radio) subscribe(ctx context.Context, request fffis.LocNotifReqData, trigger string) fffis.SubscriptionID {
	for ctx.Err() == nil {
		id, err := r.trySubscribe(ctx, request, trigger)
		if err == nil {
			return id
		}
		if ctx.Err() == nil {
			r.log.Warn("the gateway does not give location reports", "type", request.LocReportType, "error", err)
		}
		if refusal, ok := errors.AsType[*fffis.Refusal](err); ok && refusal.Status != http.StatusServiceUnavailable && refusal.Status != http.StatusTooManyRequests {
			break
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause):
		}
	}
	return ""
}

// trySubscribe holds the events back, so that none comes before its subscription is known.
func (r *radio) trySubscribe(ctx context.Context, request fffis.LocNotifReqData, trigger string) (fffis.SubscriptionID, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	app, err := r.link.App(ctx)
	if err != nil {
		return "", err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	id, err := app.Subscribe(ctx, request)
	if err == nil {
		r.triggers[id] = trigger
	}
	return id, err
}

func (r *radio) unsubscribe(ctx context.Context, id fffis.SubscriptionID) {
	if id == "" {
		return
	}
	r.mu.Lock()
	delete(r.triggers, id)
	r.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	// One that stays has no trigger, so its reports go no further.
	if app, err := r.link.App(ctx); err == nil {
		_ = app.Unsubscribe(ctx, id)
	}
}
