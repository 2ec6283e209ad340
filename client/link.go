package client

import (
	"context"
	"crypto/tls"
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	firstPause, longestPause = 100 * time.Millisecond, 2 * time.Second
	attemptTime              = 25 * time.Second
)

// ErrClosed means that the Link was closed.
var ErrClosed = errors.New("the link is closed")

// Notice is an event of the gateway's, or news of the binding. Exactly one member is set.
type Notice struct {
	fffis.Event
	// Unbound says why the event stream has ended. Open sessions usually go on.
	Unbound error
	Rebound *Rebinding
}

// Rebinding is the end of a time without a stream.
type Rebinding struct {
	// Fresh means that the gateway had lost the registration, and with it all sessions and subscriptions.
	Fresh bool
	// Sessions are those that are open now. A standby that has taken over lacks the events that its partner had not sent.
	Sessions []fffis.StatusPerSessionID
}

// Link keeps an application bound through restarts, upgrades and take-overs of its gateway. It is safe for concurrent use.
type Link struct {
	gateway *Gateway
	tuple   fffis.RegisterData
	notices chan Notice
	stop    context.CancelFunc
	stopped chan struct{}

	mu  sync.Mutex
	app *App
	// bound is closed while app has its stream.
	bound chan struct{}
}

// Connect does the Local Binding, and waits for a gateway that is not up yet until ctx ends.
// It fails at once if the gateway refuses the certificate or the tuple. Afterwards the Link never gives up.
func Connect(ctx context.Context, root string, config *tls.Config, tuple fffis.RegisterData) (*Link, error) {
	l := &Link{tuple: tuple, notices: make(chan Notice, maxQueuedEvents), stopped: make(chan struct{}), bound: make(chan struct{})}
	err := retry(ctx, mayPass, func(ctx context.Context) (err error) {
		if l.gateway == nil {
			l.gateway, err = Dial(ctx, root, config)
		}
		if err == nil {
			l.app, err = l.gateway.Bind(ctx, tuple)
		}
		return err
	})
	if err != nil {
		if l.gateway != nil {
			l.gateway.Close()
		}
		return nil, err
	}
	close(l.bound)
	ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	go l.follow(ctx, l.app)
	return l, nil
}

func mayPass(err error) bool {
	if refusal, ok := errors.AsType[*fffis.Refusal](err); ok {
		return refusal.Status >= http.StatusInternalServerError || refusal.Status == http.StatusTooManyRequests
	}
	_, transport := errors.AsType[*url.Error](err)
	_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
	failure, _ := errors.AsType[*net.OpError](err)
	// crypto/tls reports a peer's alert under this name.
	return transport && !distrusted && (failure == nil || failure.Op != "remote error")
}

// retry spreads its pauses, so that the applications of one gateway do not all come back at once.
func retry(ctx context.Context, again func(error) bool, attempt func(context.Context) error) error {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		bounded, cancel := context.WithTimeout(ctx, attemptTime)
		err := attempt(bounded)
		if cancel(); err == nil || !again(err) {
			return err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		}
	}
}

func (l *Link) follow(ctx context.Context, app *App) {
	defer close(l.stopped)
	for ctx.Err() == nil {
		event, err := app.Next(ctx)
		if err == nil {
			l.tell(ctx, Notice{Event: event})
			continue
		}
		if ctx.Err() != nil {
			return
		}
		l.mu.Lock()
		l.bound = make(chan struct{})
		l.mu.Unlock()
		l.tell(ctx, Notice{Unbound: err})
		var outcome Rebinding
		// Two processes that play one application would otherwise take the registration from each other without pause.
		time.Sleep(firstPause)
		err = retry(ctx, func(error) bool { return true }, func(ctx context.Context) (err error) {
			app, err = l.rebind(ctx, app, &outcome)
			return err
		})
		l.mu.Lock()
		if l.app = app; err == nil {
			close(l.bound)
		}
		l.mu.Unlock()
		if err == nil {
			l.tell(ctx, Notice{Rebound: &outcome})
		}
	}
}

// rebind returns the registration to go on with, also when it fails.
func (l *Link) rebind(ctx context.Context, app *App, outcome *Rebinding) (*App, error) {
	l.gateway.Close()
	err := app.Listen(ctx)
	if refusal, ok := errors.AsType[*fffis.Refusal](err); ok && (refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusNotFound) {
		var fresh *App
		if fresh, err = l.gateway.Register(ctx, l.tuple); err != nil {
			return app, err
		}
		app, outcome.Fresh = fresh, true
		err = app.Listen(ctx)
	}
	if err == nil && !outcome.Fresh && l.tuple.CouplingMode != fffis.Tight {
		outcome.Sessions, err = app.Sessions(ctx)
	}
	return app, err
}

func (l *Link) tell(ctx context.Context, notice Notice) {
	select {
	case l.notices <- notice:
	case <-ctx.Done():
	}
}

// App waits until the application is bound, and returns its registration. That may be another after each Rebinding.
// Its events come from the Link, so leave its Next, Listen and Unbind alone.
func (l *Link) App(ctx context.Context) (*App, error) {
	l.mu.Lock()
	bound := l.bound
	l.mu.Unlock()
	select {
	case <-bound:
	case <-l.stopped:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case <-l.stopped:
		return nil, ErrClosed
	default:
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.app, nil
}

// Next waits for the next notice. It fails only when ctx ends or the Link is closed.
func (l *Link) Next(ctx context.Context) (Notice, error) {
	select {
	case notice := <-l.notices:
		return notice, nil
	case <-l.stopped:
		return Notice{}, ErrClosed
	case <-ctx.Done():
		return Notice{}, ctx.Err()
	}
}

// Close stops binding again, and deregisters. That fails if the application is not bound now, and the gateway then clears it in time.
func (l *Link) Close(ctx context.Context) error {
	l.stop()
	<-l.stopped
	defer l.gateway.Close()
	defer l.app.Unbind()
	return l.app.Deregister(ctx)
}
