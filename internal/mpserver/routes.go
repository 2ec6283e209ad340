package mpserver

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"

	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const maxBodySize = 64 << 10

// problem is a refusal, in the form of RFC 9457 that 3GPP's services use too.
type problem struct {
	Status int    `json:"status"`
	Detail string `json:"detail"`
	Cause  string `json:"cause,omitempty"`
}

func (p *problem) Error() string { return p.Detail }

func refuse(status int, format string, args ...any) error {
	return &problem{Status: status, Detail: fmt.Sprintf(format, args...)}
}

type route func(w http.ResponseWriter, r *http.Request) error

// Routes serves the control link, the N5 proxy and the status. The listener must have verified the client's certificate.
func (s *Server) Routes() http.Handler {
	mux := http.NewServeMux()
	for pattern, serve := range map[string]route{
		"POST " + fsmpm.DataflowsPath:                         s.forClients(s.postDataflow),
		"DELETE " + fsmpm.DataflowsPath + "/{id}":             s.forClients(s.release),
		"DELETE " + fsmpm.DataflowsPath:                       s.forClients(s.release),
		"PUT " + fsmpm.DatapathsPath:                          s.forClients(s.putDatapaths),
		"POST " + n5.SessionsPath:                             only("applicationFunctions", s.profile.ApplicationFunctions, s.createSession),
		"POST " + n5.SessionsPath + "/{id}" + n5.DeleteSuffix: only("applicationFunctions", s.profile.ApplicationFunctions, s.deleteSession),
		"GET " + operator.StatusPath:                          only("operators", s.profile.Operators, s.status),
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			err := refuse(http.StatusHTTPVersionNotSupported, "the gateway needs HTTP/2")
			if r.ProtoMajor == 2 {
				err = serve(w, r)
			}
			if err == nil {
				return
			}
			refusal, ok := errors.AsType[*problem](err)
			if !ok {
				s.log.Error("a request could not be carried out", "route", pattern, "error", err)
				refusal = &problem{Status: http.StatusServiceUnavailable, Detail: err.Error()}
			}
			w.Header().Set("Content-Type", "application/problem+json")
			w.WriteHeader(refusal.Status)
			_ = json.NewEncoder(w).Encode(refusal)
		})
	}
	return mux
}

func only(field string, names []string, serve route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if !slices.ContainsFunc(pki.Names(r.TLS.PeerCertificates[0]), func(name string) bool { return slices.Contains(names, name) }) {
			return refuse(http.StatusForbidden, "this certificate is not among the profile's %s", field)
		}
		return serve(w, r)
	}
}

func (s *Server) forClients(serve func(w http.ResponseWriter, r *http.Request, client string) error) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		name, ok := s.clientName(r.TLS.PeerCertificates[0])
		if !ok {
			return refuse(http.StatusForbidden, "this certificate is not among the profile's clients")
		}
		return serve(w, r, name)
	}
}

func bodyOf(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodySize))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "the body is cut off or larger than %d KiB", maxBodySize>>10)
	}
	return body, nil
}

func decode[T any](w http.ResponseWriter, r *http.Request, structure schemas.Structure) (request T, err error) {
	body, err := bodyOf(w, r)
	if err != nil {
		return request, err
	}
	if request, err = schemas.DecodeRequest[T](schemas.FSMPM, structure, body); err != nil {
		return request, refuse(http.StatusBadRequest, "%v", err)
	}
	return request, nil
}

func reply[T any](w http.ResponseWriter, status int, body T) error {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	// A client that has gone needs no response.
	_ = json.NewEncoder(w).Encode(body)
	return nil
}

func noContent(w http.ResponseWriter, err error) error {
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (s *Server) postDataflow(w http.ResponseWriter, r *http.Request, client string) error {
	request, err := decode[fsmpm.DataflowRequest](w, r, "DataflowRequest")
	if err != nil {
		return err
	}
	decision, err := s.negotiate(client, request)
	switch {
	case errors.Is(err, errTooManyDataflows):
		return refuse(http.StatusForbidden, "%v", err)
	case err != nil:
		return err
	}
	return reply(w, http.StatusOK, decision)
}

func (s *Server) putDatapaths(w http.ResponseWriter, r *http.Request, client string) error {
	request, err := decode[fsmpm.Datapaths](w, r, "Datapaths")
	if err != nil {
		return err
	}
	return noContent(w, s.change(client, func(draft *record) error {
		draft.Modules = request.Modules
		return nil
	}))
}

// release is 5.3.7.7 with an id, and 5.3.7.6 step 2 without. What is gone already is no error.
func (s *Server) release(w http.ResponseWriter, r *http.Request, client string) error {
	id := fsmpm.DataflowID(r.PathValue("id"))
	return noContent(w, s.change(client, func(draft *record) error {
		maps.DeleteFunc(draft.Dataflows, func(_ fffis.CommunicationCategory, granted fsmpm.Dataflow) bool { return id == "" || id == granted.ID })
		return nil
	}))
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	return reply(w, http.StatusOK, s.Status())
}

// Status is the gateway's state.
func (s *Server) Status() operator.MultipathStatus {
	status := operator.MultipathStatus{Node: s.profile.Name, Clients: []operator.MultipathClient{}, Counters: map[string]uint64{
		"datapathsRefused": s.refused.Load(), "packetsWithWrongAddress": s.wrongAddress.Load(), "packetsWithoutDataflow": s.noDataflow.Load(),
	}}
	s.changing.Lock()
	for _, name := range slices.Sorted(maps.Keys(s.clients)) {
		c := s.clients[name]
		entry := operator.MultipathClient{Name: name, Modules: c.Modules}
		for _, category := range slices.Sorted(maps.Keys(c.Dataflows)) {
			granted := c.Dataflows[category]
			entry.Dataflows = append(entry.Dataflows, operator.Dataflow{Category: category, Dataflow: granted, Status: s.handlerOf(granted.ID).flow.Status()})
		}
		status.Clients = append(status.Clients, entry)
	}
	s.changing.Unlock()
	return status
}
