package conform

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const maxEvents = 10000

// stream keeps every event, because the FFFIS fixes no order between them.
type stream struct {
	stop context.CancelFunc

	mu      sync.Mutex
	changed chan struct{}
	events  []fffis.Event
	// fault is the first event that is not of the annex.
	fault error
	ended bool
}

func streamHeader() http.Header {
	return http.Header{"Accept": {"text/event-stream"}, "Cache-Control": {"no-cache"}}
}

func (r *run) openStream(ctx context.Context) error {
	if r.dynamicID == "" {
		return skip("the application is not registered")
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, stop)()
	path := r.path("notifications", string(r.dynamicID), "events")
	request, err := http.NewRequestWithContext(life, http.MethodGet, r.Root+path, nil)
	if err != nil {
		return err
	}
	request.Header = streamHeader()
	answer, err := r.http.Do(request)
	if err != nil {
		return err
	}
	if err := (response{request: "GET " + path, status: answer.StatusCode}).is(http.StatusOK); err != nil {
		return errors.Join(err, answer.Body.Close())
	}
	r.stream = &stream{stop: stop, changed: make(chan struct{})}
	go r.stream.read(answer.Body, r.api)
	if !hasType(answer.Header, "text/event-stream") {
		return fmt.Errorf("the stream has the content type %q", answer.Header.Get("Content-Type"))
	}
	return nil
}

func (s *stream) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *stream) read(body io.ReadCloser, api fffis.API) {
	defer body.Close()
	defer s.change(func() { s.ended = true })
	structure := map[fffis.API]schemas.Structure{fffis.OBapp: "ObEventType", fffis.TSapp: "TsEventType"}[api]
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxBodySize)
	var data []byte
	for count := 0; count < maxEvents && len(data) < maxBodySize && lines.Scan(); {
		if text, ok := strings.CutPrefix(lines.Text(), "data:"); ok {
			data = append(append(data, text...), '\n')
		}
		if len(lines.Bytes()) > 0 || len(data) == 0 {
			continue
		}
		var event fffis.Event
		// A malformed event is reported by the check of its structure.
		_ = json.Unmarshal(data, &event)
		err := schemas.CheckMessage(api, structure, data)
		s.change(func() {
			if s.events = append(s.events, event); s.fault == nil && err != nil {
				s.fault = fmt.Errorf("%.200q is no %s: %w", data, structure, err)
			}
		})
		data, count = nil, count+1
	}
}

func (s *stream) await(ctx context.Context, what string, matches func(fffis.Event) bool) (fffis.Event, error) {
	for {
		s.mu.Lock()
		events, ended, changed := s.events, s.ended, s.changed
		s.mu.Unlock()
		if i := slices.IndexFunc(events, matches); i >= 0 {
			return events[i], nil
		}
		if ended {
			return fffis.Event{}, fmt.Errorf("the event stream ended before %s came", what)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fffis.Event{}, fmt.Errorf("%s did not come in time", what)
		}
	}
}

func (r *run) eventsAreWellFormed(context.Context) error {
	if r.stream == nil {
		return errNotBound
	}
	r.stream.mu.Lock()
	defer r.stream.mu.Unlock()
	if len(r.stream.events) == 0 {
		return skip("no event came")
	}
	return r.stream.fault
}
