package api

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/frmcs/frmcs/schemas/fffis"
)

func (s *Server) versions(x *exchange) *fffis.Refusal {
	return reply(x, http.StatusOK, fffis.APIVersionsData{SupportedVersionsList: []string{fffis.Version}})
}

func (s *Server) keepAlive(x *exchange) *fffis.Refusal {
	if _, refusal := x.bound(unregistered); refusal != nil {
		return refusal
	}
	return x.head(http.StatusNoContent)
}

func (s *Server) register(x *exchange) *fffis.Refusal {
	tuple, refusal := decode[fffis.RegisterData](x, "RegisterData")
	if refusal != nil {
		return refusal
	}
	x.identify(tuple)
	tuple.CouplingMode = cmp.Or(tuple.CouplingMode, fffis.Loose)
	switch app, known := s.profile().Application(tuple.StaticID); {
	case !known || !x.is(app):
		return forbidden("staticId: the profile does not let this certificate register %q", tuple.StaticID)
	case tuple.AppCategory != app.AppCategory:
		return forbidden("appCategory: the profile has %q for this application", app.AppCategory)
	case tuple.CouplingMode != app.CouplingMode:
		return forbidden("couplingMode: the profile has %q for this application", app.CouplingMode)
	}
	id := NewID[fffis.DynamicID]()
	if refusal := x.change(func(ctx context.Context) error { return s.Workflows.Register(ctx, tuple.StaticID, id) }); refusal != nil {
		return refusal
	}
	x.locate(string(id))
	return reply(x, http.StatusCreated, fffis.RegisteredData{DynamicID: id})
}

// locate names a new resource below the request's.
func (x *exchange) locate(id string) {
	x.w.Header().Set("Location", "https://"+x.r.Host+strings.TrimSuffix(x.r.URL.EscapedPath(), "/")+"/"+id)
}

func (s *Server) deregister(x *exchange) *fffis.Refusal {
	app, refusal := x.bound(notFound)
	if refusal != nil {
		return refusal
	}
	if refusal := x.change(func(ctx context.Context) error { return s.Workflows.Deregister(ctx, app.StaticID, app.dynamicID()) }); refusal != nil {
		return refusal
	}
	return x.head(http.StatusNoContent)
}
