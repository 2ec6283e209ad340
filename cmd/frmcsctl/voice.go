package main

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cabradio"
	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/internal/wav"
	"github.com/frmcs/frmcs/schemas"
)

// terminal is a voice client with a line of JSON for each event, and a line of text for each command.
type terminal struct {
	client *pttclient.Client
	quit   context.CancelFunc
	// recorder is used only under the client's lock.
	recorder *wav.Recorder

	mu     sync.Mutex
	out    *json.Encoder
	failed bool
	// unseen counts the events of each kind that no await has taken. arrived is closed and replaced at each.
	unseen  map[pttclient.EventKind]int
	arrived chan struct{}
}

func voiceCommand() *cobra.Command {
	var path, record string
	cmd := &cobra.Command{
		Use: "voice", Short: "Be a cab radio or a dispatcher: emergency and other calls, with WAV files for speech", Args: cobra.NoArgs,
		Long: "Be a cab radio or a dispatcher. A profile with a gateway makes it a cab radio, and one without connects directly.\n" +
			"It answers every call, prints each event as a line of JSON, and runs until quit or a signal.\n" +
			"It carries out these commands from standard input, one after another:\n\n" + (&terminal{}).commandList(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			profile, err := schemas.LoadVoiceClient(path)
			if err != nil {
				return err
			}
			if err := secret.Check(profile.MCUser.Password, profile.MCUser.SIP.Password); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			return runTerminal(cmd, profile, record)
		},
	}
	cmd.Flags().StringVar(&path, "profile", "", "a profile of kind voice")
	cmd.Flags().StringVar(&record, "record", "", "write all that the user hears to this new WAV file")
	cli.Require(cmd, "profile")
	return cmd
}

func runTerminal(cmd *cobra.Command, profile *schemas.VoiceClient, record string) (err error) {
	ctx, quit := context.WithCancel(cmd.Context())
	defer quit()
	t := &terminal{quit: quit, out: json.NewEncoder(cmd.OutOrStdout()), unseen: map[pttclient.EventKind]int{}, arrived: make(chan struct{})}
	t.out.SetEscapeHTML(false)
	if record != "" {
		if t.recorder, err = wav.Create(record, pttclient.SampleRate); err != nil {
			return fmt.Errorf("--record: %w", err)
		}
		defer func(recorder *wav.Recorder) { err = errors.Join(err, recorder.Close()) }(t.recorder)
	}
	t.client = pttclient.New(pttclient.Config{Profile: profile, Notify: t.notify, Hear: t.hear})
	go t.obey(ctx, cmd.InOrStdin())
	err = cabradio.Run(ctx, profile, t.client, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil && t.failed {
		return cli.ExitCode(1)
	}
	return err
}

func (t *terminal) notify(event pttclient.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	// A call goes on when nobody reads its events.
	_ = t.out.Encode(event)
	t.unseen[event.Kind]++
	close(t.arrived)
	t.arrived = make(chan struct{})
}

func (t *terminal) hear(speech []byte) {
	if t.recorder == nil {
		return
	}
	if err := t.recorder.Write(speech); err != nil {
		t.recorder = nil
		t.conclude(outcome{Command: "--record"}, fmt.Errorf("the recording has stopped: %w", err))
	}
}

// outcome is the line that ends a command.
type outcome struct {
	Event    string                              `json:"event"`
	Command  string                              `json:"command"`
	Reason   string                              `json:"reason,omitempty"`
	Group    schemas.SIPURI                      `json:"group,omitempty"`
	Holders  map[schemas.SIPURI][]schemas.SIPURI `json:"holders,omitempty"`
	Location *whereabouts                        `json:"location,omitempty"`
	State    *pttclient.State                    `json:"state,omitempty"`
}

func (t *terminal) conclude(result outcome, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if result.Event = "done"; err != nil {
		result.Event, result.Reason, t.failed = "failed", err.Error(), true
	}
	_ = t.out.Encode(result)
}

// obey goes on after a command that fails: a slip of the user's must not end an emergency call.
func (t *terminal) obey(ctx context.Context, input io.Reader) {
	lines := bufio.NewScanner(input)
	for lines.Scan() && ctx.Err() == nil {
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if line == "" || strings.HasPrefix(line, "#") {
			continue
		}
		result := outcome{Command: line}
		words, err := split(line)
		if err == nil {
			commands := t.commands(&result)
			commands.SetArgs(words)
			err = commands.ExecuteContext(ctx)
		}
		if ctx.Err() == nil {
			t.conclude(result, err)
		}
	}
	if err := lines.Err(); err != nil {
		t.conclude(outcome{}, fmt.Errorf("no more commands are read: %w", err))
	}
}

// split knows double quotes and no escapes, which suits the paths of Windows too.
func split(line string) ([]string, error) {
	reader := csv.NewReader(strings.NewReader(strings.ReplaceAll(line, "\t", " ")))
	reader.Comma = ' '
	words, err := reader.Read()
	if err != nil {
		return nil, errors.New("a quotation mark must stand at each end of a word")
	}
	return slices.DeleteFunc(words, func(word string) bool { return word == "" }), nil
}

// await takes one event of a kind, which may have come already.
func (t *terminal) await(ctx context.Context, kind pttclient.EventKind) error {
	for {
		t.mu.Lock()
		count, arrived := t.unseen[kind], t.arrived
		t.unseen[kind] = max(0, count-1)
		t.mu.Unlock()
		if count > 0 {
			return nil
		}
		select {
		case <-arrived:
		case <-ctx.Done():
			return fmt.Errorf("no event %s came: %w", kind, ctx.Err())
		}
	}
}
