package api

import (
	"context"
	"net/http"

	"github.com/google/uuid"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const locationChannel = "location"

// subscriber finds a bound application that may use the channels.
func (x *exchange) subscriber(unknown func() *fffis.Refusal) (caller, *fffis.Refusal) {
	app, refusal := x.bound(unknown)
	if refusal == nil && !app.Location {
		refusal = forbidden("the profile does not let the application use the location channel")
	}
	return app, refusal
}

func unknownChannel() *fffis.Refusal {
	return refuse(http.StatusNotFound, fffis.UnknownNotifChannel, "the only channel is %s", locationChannel)
}

func (s *Server) listSubscriptions(x *exchange) *fffis.Refusal {
	app, refusal := x.subscriber(notFound)
	if refusal != nil {
		return refusal
	}
	return reply(x, http.StatusOK, append([]fffis.SubscriptionData{}, app.now.Context.Subscriptions...))
}

func (s *Server) subscribe(x *exchange) *fffis.Refusal {
	app, refusal := x.subscriber(unregistered)
	if refusal != nil {
		return refusal
	}
	if x.r.PathValue("channel") != locationChannel {
		return unknownChannel()
	}
	request, refusal := decode[fffis.LocNotifReqData](x, "LocNotifReqData")
	switch {
	case refusal != nil:
		return refusal
	case request.LocReportType == fffis.DistanceReport && s.profile().GNSS == nil:
		return refuse(http.StatusNotImplemented, fffis.DistanceReportNotSupported, "the gateway has no position source")
	}
	added := fffis.SubscriptionData{SubscriptionID: NewID[fffis.SubscriptionID](), Channel: fffis.SubscriptionInfoData{Location: request}}
	if refusal := s.changeSubscriptions(x, app, state.SubscriptionChange{Add: &added}); refusal != nil {
		return refusal
	}
	return reply(x, http.StatusOK, fffis.LocNotifResData{LocReportID: added.SubscriptionID})
}

func (s *Server) unsubscribeAll(x *exchange) *fffis.Refusal {
	app, refusal := x.subscriber(notFound)
	if refusal == nil {
		refusal = s.changeSubscriptions(x, app, state.SubscriptionChange{})
	}
	if refusal != nil {
		return refusal
	}
	return x.head(http.StatusNoContent)
}

// unsubscribe serves FFFIS 9.11.5 and 9.11.6, which share a path: a UUID names a subscription, anything else a channel.
func (s *Server) unsubscribe(x *exchange) *fffis.Refusal {
	app, refusal := x.bound(unregistered)
	if refusal != nil {
		return refusal
	}
	var change state.SubscriptionChange
	if name := x.r.PathValue("channel"); uuid.Validate(name) == nil {
		change.Remove = fffis.SubscriptionID(x.id("channel"))
	} else if name != locationChannel {
		return unknownChannel()
	}
	if refusal := s.changeSubscriptions(x, app, change); refusal != nil {
		return refusal
	}
	return x.head(http.StatusNoContent)
}

func (s *Server) changeSubscriptions(x *exchange, app caller, change state.SubscriptionChange) *fffis.Refusal {
	change.DynamicID = app.dynamicID()
	return x.change(func(ctx context.Context) error { return s.Workflows.ChangeSubscriptions(ctx, app.StaticID, change) })
}
