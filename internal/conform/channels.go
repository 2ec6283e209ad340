package conform

import (
	"context"
	"fmt"
	"net/http"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// channelChecks are for OBapp only.
func channelChecks() []check {
	return []check{
		{"9.11.3.3", "", "A subscription to the location gets 200 and an id", bound((*run).subscribe)},
		{"9.11.3.5", "", "An ill-formed subscription gets 400", subscribed(func(r *run, ctx context.Context) error {
			return r.refused(ctx, post, r.channels("location"), []byte(`{"locReportType":7}`), illFormed)
		})},
		{"9.11.2.2", "", "The list has the subscription", subscribed(func(r *run, ctx context.Context) error { return r.hasSubscriptions(ctx, 1) })},
		{"9.11.3.9", "", "A periodic report comes", subscribed(func(r *run, ctx context.Context) error {
			_, err := r.stream.await(ctx, "a location report", func(e fffis.Event) bool { return e.Location != nil })
			return err
		})},
		{"9.11.6.2", "", "A subscription is ended by its id", subscribed(func(r *run, ctx context.Context) error {
			return r.unsubscribes(ctx, r.channels(string(r.subscription)))
		})},
		{"9.11.6.3", "", "An unknown subscription gets 404", subscribed(func(r *run, ctx context.Context) error {
			return r.refused(ctx, del, r.channels(unknownID), nil, refusal{http.StatusNotFound, fffis.UnknownSubscriptionID})
		})},
		{"9.11.5.2", "", "A subscription is ended by its channel", subscribed(func(r *run, ctx context.Context) error {
			return r.subscribesAndEnds(ctx, r.channels("location"))
		})},
		{"9.11.5.3", "", "An unknown channel gets 404", subscribed(func(r *run, ctx context.Context) error {
			return r.refused(ctx, del, r.channels("weather"), nil, refusal{http.StatusNotFound, fffis.UnknownNotifChannel})
		})},
		{"9.11.4.2", "", "All subscriptions are ended at once", subscribed(func(r *run, ctx context.Context) error { return r.subscribesAndEnds(ctx, r.channels()) })},
	}
}

func subscribed(work func(*run, context.Context) error) func(*run, context.Context) error {
	return bound(func(r *run, ctx context.Context) error {
		if r.subscription == "" {
			return skip("there is no subscription")
		}
		return work(r, ctx)
	})
}

func (r *run) channels(more ...string) string {
	return r.own("notifications", append([]string{"channels"}, more...)...)
}

func (r *run) subscribe(ctx context.Context) error {
	got, err := r.send(ctx, post, r.channels("location"), encode(fffis.LocNotifReqData{LocReportType: fffis.PeriodicReport, Period: 1}))
	if err != nil {
		return err
	}
	if r.isRefusal(got, unauthorized) == nil {
		return skip("the application may not have the location")
	}
	if err := got.is(http.StatusOK); err != nil {
		return err
	}
	subscribed, err := content[fffis.LocNotifResData](r, got, "LocNotifResData")
	r.subscription = subscribed.LocReportID
	return err
}

func (r *run) hasSubscriptions(ctx context.Context, want int) error {
	list, err := fetch[[]fffis.SubscriptionData](ctx, r, get, r.channels(), nil, http.StatusOK, "SubscriptionsListData")
	if err == nil && (len(list) != want || want > 0 && list[0].SubscriptionID != r.subscription) {
		return fmt.Errorf("the list of subscriptions is %s", encode(list))
	}
	return err
}

func (r *run) unsubscribes(ctx context.Context, path string) error {
	if err := r.expect(ctx, del, path, nil, http.StatusNoContent); err != nil {
		return err
	}
	return r.hasSubscriptions(ctx, 0)
}

func (r *run) subscribesAndEnds(ctx context.Context, path string) error {
	if err := r.subscribe(ctx); err != nil {
		return err
	}
	return r.unsubscribes(ctx, path)
}
