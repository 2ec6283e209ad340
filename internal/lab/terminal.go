package lab

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"net"
	"sync"
	"time"

	"github.com/frmcs/frmcs/internal/cabradio"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
)

// Terminal is a voice client in this process, which keeps what it hears.
type Terminal struct {
	*pttclient.Client
	Name string
	// Stop deregisters it.
	Stop func()
	// life ends with the cause of a failure.
	life context.Context

	mu    sync.Mutex
	heard []byte
}

// StartTerminal runs a client until ctx ends.
func StartTerminal(ctx context.Context, config pttclient.Config) *Terminal {
	life, end := context.WithCancelCause(ctx)
	stopped := make(chan struct{})
	t := &Terminal{Name: config.Profile.Name, life: life, Stop: func() {
		end(nil)
		<-stopped
	}}
	config.Hear = func(speech []byte) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.heard = append(t.heard, speech...)
	}
	t.Client = pttclient.New(config)
	go func() {
		defer close(stopped)
		end(cabradio.Run(life, config.Profile, t.Client, slog.New(slog.DiscardHandler)))
	}()
	return t
}

// Terminal starts one of the lab's voice clients, with its sockets on its host.
func (l *Lab) Terminal(ctx context.Context, name string) (*Terminal, error) {
	place, err := manifest.Lookup("voice client", l.Voice, name)
	if err != nil {
		return nil, err
	}
	profile, err := schemas.LoadVoiceClient(place.Profile)
	if err != nil {
		return nil, err
	}
	if profile.Gateway != nil {
		profile.Gateway.URL = l.Gateways[Train].API
	}
	return StartTerminal(ctx, pttclient.Config{
		Profile: profile,
		Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			return l.Dial(ctx, place.Host, network, address)
		},
		Listen: func(ctx context.Context, network, address string) (net.PacketConn, error) {
			return l.ListenPacket(ctx, place.Host, network, address)
		},
	}), nil
}

// Until waits for a state. Its error shows the state that the terminal stays in.
func (t *Terminal) Until(ctx context.Context, test func(pttclient.State) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.life, cancel)()
	state, err := t.Await(ctx, test)
	if err == nil {
		return nil
	}
	if t.life.Err() != nil {
		return fmt.Errorf("%s has stopped: %w", t.Name, context.Cause(t.life))
	}
	shown, _ := json.Marshal(state)
	return fmt.Errorf("%s stays at %s: %w", t.Name, shown, err)
}

// Heard takes all that the terminal has heard since the last time.
func (t *Terminal) Heard() (speech []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	speech, t.heard = t.heard, nil
	return speech
}

// listen takes what the terminal hears, until that is enough or ctx ends.
func (t *Terminal) listen(ctx context.Context, enough func(heard []byte) bool) []byte {
	heard := t.Heard()
	for ticks := time.Tick(5 * time.Millisecond); !enough(heard) && ctx.Err() == nil; heard = append(heard, t.Heard()...) {
		<-ticks
	}
	return heard
}

// Hears waits for as much speech as is wanted, and fails unless it is the same, octet for octet.
func (t *Terminal) Hears(ctx context.Context, want []byte) error {
	heard := t.listen(ctx, func(heard []byte) bool { return len(heard) >= len(want) })
	if !bytes.Equal(heard, want) {
		return fmt.Errorf("%s has heard %d octets that are not the %d that were sent", t.Name, len(heard), len(want))
	}
	return nil
}

// HearsAtLast waits for speech that follows some of unknown length, and returns that.
func (t *Terminal) HearsAtLast(ctx context.Context, want []byte) (before []byte, err error) {
	heard := t.listen(ctx, func(heard []byte) bool { return bytes.HasSuffix(heard, want) })
	before, found := bytes.CutSuffix(heard, want)
	if !found {
		return nil, fmt.Errorf("%s has heard %d octets that do not end in the %d that were sent", t.Name, len(heard), len(want))
	}
	return before, nil
}

// HoldFloor starts a Talk, and returns the channel of its outcome once the floor is granted.
// It goes by the talker's own state, since a listener's may still show the turn before.
func (t *Terminal) HoldFloor(ctx context.Context, group schemas.SIPURI, speech []byte) (<-chan error, error) {
	outcome := make(chan error, 1)
	talking, end := context.WithCancelCause(ctx)
	go func() {
		err := t.Talk(ctx, group, speech)
		outcome <- err
		end(err)
	}()
	return outcome, t.Until(talking, func(s pttclient.State) bool { return s.User != "" && s.Call(group).Talker == s.User })
}

// Tone is a rising tone, so that no two of its frames are alike.
func Tone(hertz float64, length time.Duration) (speech []byte) {
	for i := range int(length.Seconds() * pttclient.SampleRate) {
		at := float64(i) / pttclient.SampleRate
		speech = binary.BigEndian.AppendUint16(speech, uint16(int16(12000*math.Sin(2*math.Pi*hertz*at*(1+at/10)))))
	}
	return speech
}
