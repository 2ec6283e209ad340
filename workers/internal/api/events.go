package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/frmcs/frmcs/internal/mailbox"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// events is the notification event stream (FFFIS 9.11.1). The application is bound while it runs.
func (s *Server) events(x *exchange) *fffis.Refusal {
	app, refusal := x.registered(unregistered)
	if refusal != nil {
		return refusal
	}
	var stream state.StreamNumber
	refusal = x.change(func(ctx context.Context) (err error) {
		stream, err = s.Workflows.OpenStream(ctx, app.StaticID, app.dynamicID())
		return err
	})
	if refusal != nil {
		return refusal
	}
	defer func() {
		s.Drivers.Directory.LoseStream(app.StaticID, stream)
		s.Persist("report a lost event stream", func(ctx context.Context) error { return s.Workflows.StreamLost(ctx, app.StaticID, stream) })
	}()
	reader := s.Drivers.Directory.Attach(app.dynamicID(), stream)
	x.w.Header().Set("Content-Type", "text/event-stream")
	x.w.Header().Set("Cache-Control", "no-cache")
	_ = x.head(http.StatusOK)
	if reader != nil {
		defer reader.Detach()
		s.pump(x, reader)
	}
	return nil
}

func (s *Server) pump(x *exchange, reader *mailbox.Reader) {
	for err := x.flush(""); err == nil; {
		var event fffis.Event
		if event, err = reader.Next(x.r.Context()); err != nil {
			return
		}
		if event.FinalAnswer != nil {
			s.awaitAnnouncement(event.FinalAnswer.SessionID())
		}
		// An event that the mailbox could store can be encoded.
		data, _ := json.Marshal(event)
		if err = x.flush(fmt.Sprintf("data: %s\n\n", data)); err == nil {
			reader.Sent()
		}
	}
}

// flush has a deadline only while it writes, so that a stalled reader is dropped and an idle one is not.
func (x *exchange) flush(text string) error {
	control := http.NewResponseController(x.w)
	_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := x.w.Write([]byte(text)); err != nil {
		return err
	}
	if err := control.Flush(); err != nil {
		return err
	}
	return control.SetWriteDeadline(time.Time{})
}

// announcing holds a session's final answer back until the returned function says that its 201 has gone out.
func (s *Server) announcing(id fffis.SessionID) (announced func()) {
	done := make(chan struct{})
	s.unannounced.Store(id, func() { <-done })
	return func() {
		s.unannounced.Delete(id)
		close(done)
	}
}

func (s *Server) awaitAnnouncement(id fffis.SessionID) {
	pending, _ := s.unannounced.Load(id)
	if wait, ok := pending.(func()); ok {
		wait()
	}
}
