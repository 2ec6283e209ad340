package conform

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	get, post, put, del = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete

	errNotBound = skip("the Local Binding has failed")
)

func checks() []check {
	return slices.Concat([]check{
		{"6.3.2", "6.6.1", "A client without a certificate is not served", (*run).needsCertificate},
		{"6.3.4", "6.6.3", "TLS 1.3 is supported", (*run).hasTLS13},
		{"9.7.1", "10.5.1", "HTTP/2 is used", (*run).hasHTTP2},
		{"9.9.3", "10.7.3", "The versions are listed, with " + fffis.Version, (*run).listsVersion},
		{"9.10.1.6", "10.8.1", "An ill-formed registration gets 400", func(r *run, ctx context.Context) error {
			return r.refused(ctx, post, r.path("registrations"), []byte(`{"appCategory":7}`), illFormed)
		}},
		{"9.10.1.4", "10.8.1", "A registration gets 201, a dynamicId and its Location", (*run).register},
		{"9.1.13", "10.1.12", "Other services wait for the Local Binding", (*run).needsBinding},
		{"9.11.1.5", "10.9.1", "The stream of an unknown dynamicId gets 401", func(r *run, ctx context.Context) error {
			return r.refused(ctx, get, r.path("notifications", unknownID, "events"), nil, unregistered, unauthorized)
		}},
		{"9.11.1.4", "10.9.1", "The event stream opens", (*run).openStream},
		{"9.13.3", "10.11", "A keep-alive gets 204", bound(func(r *run, ctx context.Context) error {
			return r.expect(ctx, get, r.own("keepalive")+"/", nil, http.StatusNoContent)
		})},
		{"9.13.4", "10.11", "The keep-alive of an unknown dynamicId gets 401", func(r *run, ctx context.Context) error {
			return r.refused(ctx, get, r.path("keepalive", unknownID)+"/", nil, unregistered)
		}},
	}, sessionChecks(), channelChecks(), []check{
		{"9.11.1.8", "10.9.1", "Each event has the structure of the annex", (*run).eventsAreWellFormed},
		{"9.10.2.2", "10.8.2", "A deregistration gets 204, and ends the dynamicId", bound((*run).deregister)},
		{"9.10.2.3", "10.8.2", "The deregistration of an unknown dynamicId gets 404", func(r *run, ctx context.Context) error {
			return r.refused(ctx, del, r.path("registrations", unknownID), nil, notFound, unregistered)
		}},
		{"9.7.3", "10.5.3", "Each JSON body is announced as application/json", func(r *run, _ context.Context) error {
			if len(r.wrongTypes) > 0 {
				return fmt.Errorf("%d responses were not, the first to %s", len(r.wrongTypes), r.wrongTypes[0])
			}
			return nil
		}},
	})
}

func bound(work func(*run, context.Context) error) func(*run, context.Context) error {
	return func(r *run, ctx context.Context) error {
		if r.stream == nil {
			return errNotBound
		}
		return work(r, ctx)
	}
}

// own is the path of a resource of the registration.
func (r *run) own(resource string, more ...string) string {
	return r.path(append([]string{resource, string(r.dynamicID)}, more...)...)
}

func (r *run) needsCertificate(ctx context.Context) error {
	config := r.TLS.Clone()
	config.Certificates, config.GetClientCertificate = nil, nil
	stranger := &run{Target: r.Target, api: r.api, http: newHTTP(config)}
	defer stranger.http.CloseIdleConnections()
	if got, err := stranger.send(ctx, get, r.versionsPath(), nil); err == nil {
		return fmt.Errorf("the handshake went through, and %s gave %d", got.request, got.status)
	}
	return ctx.Err()
}

func (r *run) hasTLS13(ctx context.Context) error {
	got, err := r.send(ctx, get, r.versionsPath(), nil)
	if err == nil && got.tls != tls.VersionTLS13 {
		return fmt.Errorf("the gateway chose %s", tls.VersionName(got.tls))
	}
	return err
}

func (r *run) hasHTTP2(ctx context.Context) error {
	got, err := r.send(ctx, get, r.versionsPath(), nil)
	if err == nil && got.httpMajor != 2 {
		return errors.New("the gateway chose HTTP/1")
	}
	return err
}

func (r *run) listsVersion(ctx context.Context) error {
	versions, err := fetch[fffis.APIVersionsData](ctx, r, get, r.versionsPath(), nil, http.StatusOK, "ApiVersionsData")
	if err == nil && !slices.Contains(versions.SupportedVersionsList, fffis.Version) {
		return fmt.Errorf("the list is %q", versions.SupportedVersionsList)
	}
	return err
}

func (r *run) register(ctx context.Context) error {
	got, err := r.send(ctx, post, r.path("registrations"), encode(r.Tuple))
	if err != nil {
		return err
	}
	if got.status/100 != 2 {
		return got.is(http.StatusCreated)
	}
	registered, err := content[fffis.RegisteredData](r, got, "RegisteredData")
	r.dynamicID = registered.DynamicID
	if location := got.header.Get("Location"); err == nil && !strings.HasSuffix(location, "/registrations/"+string(r.dynamicID)) {
		err = fmt.Errorf("the Location is %q", location)
	}
	return errors.Join(got.is(http.StatusCreated), err)
}

func (r *run) needsBinding(ctx context.Context) error {
	if r.dynamicID == "" {
		return skip("the application is not registered")
	}
	return r.refused(ctx, get, r.own("sessions"), nil, unregistered, notFound)
}

func (r *run) deregister(ctx context.Context) error {
	if err := r.expect(ctx, del, r.own("registrations"), nil, http.StatusNoContent); err != nil {
		return err
	}
	former := r.own("keepalive") + "/"
	r.dynamicID = ""
	return r.refused(ctx, get, former, nil, unregistered)
}
