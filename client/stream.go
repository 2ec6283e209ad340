package client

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

	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// maxQueuedEvents may wait for Next. Beyond that the stream stalls, and the gateway drops it.
	maxQueuedEvents = 4096
	maxEventSize    = 1 << 20
)

var (
	// ErrNotListening means that Listen has not been called.
	ErrNotListening = errors.New("the event stream is not open")
	// ErrStreamEnded means that the application is no longer bound. Listen binds it again if it is still registered.
	ErrStreamEnded = errors.New("the event stream has ended")
)

type stream struct {
	stop context.CancelFunc
	// err may be read once ended is closed.
	ended chan struct{}
	err   error
}

// Listen opens the event stream, which binds the application. ctx bounds only the opening.
// After a restart of the gateway, Listen again: the registration and its sessions are still there.
func (a *App) Listen(ctx context.Context) error {
	a.Unbind()
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	keep := context.AfterFunc(ctx, stop)
	header := http.Header{"Accept": {"text/event-stream"}, "Cache-Control": {"no-cache"}}
	response, err := a.gateway.rest.Open(life, http.MethodGet, a.path("notifications", "events"), header, nil) //nolint:bodyclose // The goroutine closes it.
	keep()
	if err != nil {
		stop()
		return err
	}
	s := &stream{stop: stop, ended: make(chan struct{}), err: ErrStreamEnded}
	a.mu.Lock()
	a.stream = s
	a.mu.Unlock()
	go func() {
		defer close(s.ended)
		defer stop()
		defer response.Body.Close()
		if err := a.read(life, response.Body); err != nil {
			s.err = fmt.Errorf("%w: %w", ErrStreamEnded, err)
		}
	}()
	return nil
}

// Unbind closes the event stream. The application stays registered and its sessions go on.
func (a *App) Unbind() {
	if s := a.currentStream(); s != nil {
		s.stop()
		<-s.ended
	}
}

func (a *App) currentStream() *stream {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.stream
}

// Next waits for the next event. Events that arrived before the stream ended come before ErrStreamEnded.
func (a *App) Next(ctx context.Context) (fffis.Event, error) {
	s := a.currentStream()
	if s == nil {
		return fffis.Event{}, ErrNotListening
	}
	select {
	case event := <-a.events:
		return event, nil
	case <-ctx.Done():
		return fffis.Event{}, ctx.Err()
	case <-s.ended:
	}
	select {
	case event := <-a.events:
		return event, nil
	default:
		return fffis.Event{}, s.err
	}
}

// read parses server-sent events: data lines, up to an empty line.
func (a *App) read(ctx context.Context, body io.Reader) error {
	scanner := bufio.NewScanner(body)
	scanner.Buffer(nil, maxEventSize)
	var data []byte
	for scanner.Scan() {
		if text, ok := strings.CutPrefix(scanner.Text(), "data:"); ok {
			data = append(append(data, text...), '\n')
		}
		if len(data) > maxEventSize {
			return bufio.ErrTooLong
		}
		if len(scanner.Bytes()) > 0 || len(data) == 0 {
			continue
		}
		var event fffis.Event
		if err := json.Unmarshal(data, &event); err != nil {
			return fmt.Errorf("an event is malformed: %w", err)
		}
		if data = data[:0]; a.handToOpen(event.FinalAnswer) {
			continue
		}
		select {
		case a.events <- event:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return scanner.Err()
}

func (a *App) handToOpen(answer *fffis.FinalAnswer) bool {
	if answer == nil {
		return false
	}
	// The answer may have overtaken the response that names its session. It waits for no other: a busy gateway holds those back.
	a.mu.Lock()
	for last := a.requests; a.awaited[answer.SessionID()] == nil && len(a.opening) > 0 && a.opening[0] <= last; {
		a.responded.Wait()
	}
	a.mu.Unlock()
	answers := a.takeAwaited(answer.SessionID())
	if answers != nil {
		answers <- answer
	}
	return answers != nil
}

func (a *App) beginOpening() (responded func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.requests++; a.responded.L == nil {
		a.responded.L = &a.mu
	}
	own := a.requests
	a.opening = append(a.opening, own)
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.opening = slices.DeleteFunc(a.opening, func(number uint64) bool { return number == own })
		a.responded.Broadcast()
	}
}

func (a *App) await(id fffis.SessionID, answers chan *fffis.FinalAnswer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.awaited == nil {
		a.awaited = map[fffis.SessionID]chan *fffis.FinalAnswer{}
	}
	a.awaited[id] = answers
}

func (a *App) takeAwaited(id fffis.SessionID) chan *fffis.FinalAnswer {
	a.mu.Lock()
	defer a.mu.Unlock()
	answers := a.awaited[id]
	delete(a.awaited, id)
	return answers
}
