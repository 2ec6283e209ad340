package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/wav"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// commandTime bounds a command's wait for service and for the domain. Speech takes as long as it lasts.
const commandTime = 45 * time.Second

type voiceAction func(ctx context.Context, args []string) error

func action(use, short string, least, most int, run voiceAction) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: cobra.RangeArgs(least, most), DisableFlagParsing: true, RunE: func(cmd *cobra.Command, args []string) error {
		return run(cmd.Context(), args)
	}}
}

func bounded(run voiceAction) voiceAction {
	return func(ctx context.Context, args []string) error {
		ctx, cancel := context.WithTimeout(ctx, commandTime)
		defer cancel()
		return run(ctx, args)
	}
}

// onCall takes no group for the active call.
func onCall(run func(context.Context, schemas.SIPURI) error) voiceAction {
	return bounded(func(ctx context.Context, args []string) error { return run(ctx, schemas.SIPURI(append(args, "")[0])) })
}

// commands are made anew for each line, so that no flag outlasts its line.
func (t *terminal) commands(result *outcome) *cobra.Command {
	c := t.client
	activate := func(takeOver bool) voiceAction {
		return bounded(func(ctx context.Context, args []string) error {
			return c.Activate(ctx, fffis.RemoteID(args[0]), takeOver)
		})
	}
	root := &cobra.Command{Use: "voice", SilenceErrors: true, SilenceUsage: true, CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true}}
	root.SetOut(io.Discard)
	root.SetHelpCommand(action("help", "List these commands", 0, 0, func(context.Context, []string) error {
		result.Reason = t.commandList()
		return nil
	}))
	root.AddCommand(
		t.callCommand(result, "emergency [--area NAME]", "Raise a REC where the train is, or in the named areas", mcptt.REC, ""),
		t.callCommand(result, "call-controller [--urgent]", "Call the controller of the train's area", mcptt.DriverToController, mcptt.DriverToControllerUrgent),
		t.callCommand(result, "call-trains [--urgent] [--area NAME]", "Call all trains and the controller of an area", mcptt.MultiTrain, mcptt.MultiTrainUrgent),
		t.callCommand(result, "call-driver NAME...", "Call drivers, each by alias or by sip: user id", mcptt.ControllerToDriver, ""),
		t.callCommand(result, "call-controllers NAME...", "Call other controllers", mcptt.ControllerToController, ""),
		action("talk FILE", "Get the floor of the active call, play a WAV file, and release it", 1, 1, func(ctx context.Context, args []string) error {
			speech, err := wav.ReadFile(args[0], pttclient.SampleRate)
			if err != nil {
				return err
			}
			return c.Talk(ctx, "", speech)
		}),
		action("add NAME...", "Bring more users into the active call", 1, math.MaxInt16, bounded(func(ctx context.Context, args []string) error { return c.Add(ctx, "", args...) })),
		action("select GROUP", "Make another call the active one", 1, 1, onCall(func(_ context.Context, group schemas.SIPURI) error { return c.Select(group) })),
		action("leave [GROUP]", "Leave a voice call, which goes on", 0, 1, onCall(c.Leave)),
		action("join [GROUP]", "Enter it again", 0, 1, onCall(c.Join)),
		action("end [GROUP]", "End a call or a REC for everybody", 0, 1, onCall(c.End)),
		action("activate ALIAS", "Take up a functional alias", 1, 1, activate(false)),
		action("take-over ALIAS", "Take one that another user holds", 1, 1, activate(true)),
		action("deactivate ALIAS", "Give one up", 1, 1, bounded(func(ctx context.Context, args []string) error { return c.Deactivate(ctx, fffis.RemoteID(args[0])) })),
		action("who NAME", "Ask who holds an alias, or which aliases a user holds", 1, 1, bounded(func(ctx context.Context, args []string) (err error) {
			result.Holders, err = c.Interrogate(ctx, args[0])
			return err
		})),
		action("locate NAME", "Ask where a user is", 1, 1, bounded(func(ctx context.Context, args []string) error { return t.locate(ctx, args[0], result) })),
		action("move LATITUDE LONGITUDE", "Report a position, as a train with no gateway", 2, 2, bounded(t.move)),
		action("status", "Show the service, the aliases and the calls", 0, 0, func(context.Context, []string) error {
			result.State = new(c.State())
			return nil
		}),
		action("await EVENT [TIME]", "Wait for an event that no earlier await has taken, for a time such as 10s or for ever", 1, 2, t.awaitCommand),
		action("quit", "Deregister and exit, with 1 if a command has failed", 0, 0, func(context.Context, []string) error {
			t.quit()
			return nil
		}))
	return root
}

func (t *terminal) commandList() (list string) {
	for _, cmd := range t.commands(&outcome{}).Commands() {
		list += fmt.Sprintf("  %-38s %s\n", cmd.Use, cmd.Short)
	}
	return list + "\nEach call also takes --play FILE, to speak first, and --priority NUMBER."
}

func (t *terminal) callCommand(result *outcome, use, short string, normal, urgent mcptt.CallType) *cobra.Command {
	criteria := mcptt.Criteria{Type: normal}
	var play string
	var priority int
	var isUrgent bool
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	if normal == mcptt.ControllerToDriver || normal == mcptt.ControllerToController {
		cmd.Args = cobra.MinimumNArgs(1)
	} else if normal != mcptt.DriverToController {
		cmd.Flags().StringSliceVar(&criteria.AddressedAreas, "area", nil, "")
	}
	if urgent != "" {
		cmd.Flags().BoolVar(&isUrgent, "urgent", false, "")
	}
	cmd.Flags().StringVar(&play, "play", "", "")
	cmd.Flags().IntVar(&priority, "priority", 0, "")
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		if criteria = pttclient.Targeting(criteria, names...); isUrgent {
			criteria.Type = urgent
		}
		if err := criteria.Validate(); err != nil {
			return err
		}
		var speech []byte
		var unreadable, err error
		if play != "" {
			// An emergency goes out even if its speech cannot.
			if speech, unreadable = wav.ReadFile(play, pttclient.SampleRate); unreadable != nil && normal != mcptt.REC {
				return unreadable
			}
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), commandTime)
		defer cancel()
		result.Group, err = t.client.Call(ctx, pttclient.Setup{Criteria: criteria.String(), Priority: schemas.Priority(max(0, priority)), Floor: speech != nil})
		if err != nil || speech == nil {
			return errors.Join(err, unreadable)
		}
		return t.client.Talk(cmd.Context(), result.Group, speech)
	}
	return cmd
}

func (t *terminal) awaitCommand(ctx context.Context, args []string) error {
	kind := pttclient.EventKind(args[0])
	if !slices.Contains(pttclient.EventKinds, kind) {
		return fmt.Errorf("there is no event %q; there are %v", kind, pttclient.EventKinds)
	}
	if len(args) == 2 {
		limit, err := time.ParseDuration(args[1])
		if err != nil {
			return fmt.Errorf("%q is not a time such as 10s", args[1])
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	return t.await(ctx, kind)
}

// move returns when the domain has the position.
func (t *terminal) move(ctx context.Context, args []string) error {
	latitude, latErr := strconv.ParseFloat(args[0], 64)
	longitude, lonErr := strconv.ParseFloat(args[1], 64)
	if latErr != nil || lonErr != nil || !(math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180) {
		return errors.New("a position is a latitude and a longitude in degrees, such as 50.0 6.1")
	}
	return t.client.MoveTo(ctx, mcptt.At(latitude, longitude))
}

// whereabouts is a location in degrees and km/h.
type whereabouts struct {
	User      schemas.SIPURI `json:"user"`
	Time      time.Time      `json:"time"`
	Cell      fffis.CellID   `json:"cell,omitempty"`
	Latitude  *float64       `json:"latitude,omitempty"`
	Longitude *float64       `json:"longitude,omitempty"`
	Speed     *uint16        `json:"speed,omitempty"`
	Direction *uint16        `json:"direction,omitempty"`
}

func (t *terminal) locate(ctx context.Context, name string, result *outcome) error {
	report, err := t.client.Locate(ctx, name)
	if err != nil {
		return err
	}
	at := &whereabouts{User: report.User, Time: report.Time, Cell: report.Cell}
	if result.Location = at; report.GNSS != nil {
		latitude, longitude := report.Degrees()
		at.Latitude, at.Longitude, at.Speed, at.Direction = &latitude, &longitude, &report.GNSS.Speed, &report.GNSS.Direction
	}
	return nil
}
