package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/bench"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const captureHelp = "write all packets between the nodes to this file, for Wireshark"

func labCommand() *cobra.Command {
	named := func(run func(*lab.Lab, context.Context, string) error) labAction {
		return func(ctx context.Context, l *lab.Lab, args []string) error { return run(l, ctx, args[0]) }
	}
	link := func(cut bool) labAction {
		return func(ctx context.Context, l *lab.Lab, args []string) error { return l.Cut(ctx, args[0], cut) }
	}
	return cli.Group("lab", "Run the roles in network namespaces, with simulated radios", upCommand(), superviseCommand(), execCommand(), crossCommand(), moveCommand(), shapeCommand(),
		inLab("kill NODE", "Send a role SIGKILL", cobra.ExactArgs(1), named((*lab.Lab).Kill)),
		inLab("stop NODE", "Send a role SIGTERM, and wait for it to close", cobra.ExactArgs(1), named((*lab.Lab).Stop)),
		inLab("suspend NODE", "Send a role SIGUSR2, so that it exits with its sessions open", cobra.ExactArgs(1), named((*lab.Lab).Suspend)),
		inLab("start NODE", "Start a role again on its state", cobra.ExactArgs(1), named((*lab.Lab).Start)),
		inLab("cut LINK", "Silently drop everything on radio-1, radio-2 or wifi, all queries to dns, or all calls to the train's engine or to engine-NODE", cobra.ExactArgs(1), link(true)),
		inLab("restore LINK", "Undo cut", cobra.ExactArgs(1), link(false)),
		inLab("coverage PLMN|wifi on|off", "Give or take away a domain's radio coverage, or the Wi-Fi's", cobra.ExactArgs(2), func(ctx context.Context, l *lab.Lab, args []string) error {
			if args[1] != "on" && args[1] != "off" {
				return fmt.Errorf("coverage is on or off, not %q", args[1])
			}
			operation := control.Coverage
			if args[0] == "wifi" {
				operation = control.WiFiCoverage
			}
			return request(ctx, l, control.Request{Operation: operation, PLMN: fffis.PLMN(args[0]), Covered: args[1] == "on"})
		}))
}

type labAction func(ctx context.Context, l *lab.Lab, args []string) error

func request(ctx context.Context, l *lab.Lab, r control.Request) error {
	_, err := l.Do(ctx, r)
	return err
}

func dirFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "dir", "", "the lab's folder")
	cli.Require(cmd, "dir")
}

func inLab(use, short string, args cobra.PositionalArgs, action labAction) *cobra.Command {
	var dir string
	cmd := &cobra.Command{Use: use, Short: short, Args: args, RunE: func(cmd *cobra.Command, args []string) error {
		l, err := lab.Open(dir)
		if err != nil {
			return err
		}
		return action(cmd.Context(), l, args)
	}}
	dirFlag(cmd, &dir)
	return cmd
}

func benchFlags(cmd *cobra.Command) *bench.Options {
	var o bench.Options
	dirFlag(cmd, &o.Dir)
	cmd.Flags().IntVar(&o.Domains, "domains", 3, "how many domains, each with a Trackside Gateway: 1 to 3")
	cmd.Flags().IntVar(&o.Radios, "radios", 2, "how many radio modules; 0 gives the train a plain interface")
	cmd.Flags().StringVar((*string)(&o.StartDomain), "start-domain", "001-01", "where the train powers up: a PLMN id, or gsm-r")
	cmd.Flags().StringToStringVar(&o.Timers, "timer", nil, "a gateway timer or retry count, as NAME=VALUE")
	cmd.Flags().StringVar(&o.GPSD, "gpsd", "", "take the position from a gpsd at this address on the onboard host")
	cmd.Flags().StringVar(&o.Multipath, "multipath", "quic", "the protocol of every policy: quic, mptcp, tunnel or none; off leaves multipath out")
	cmd.Flags().StringToStringVar(&o.Methods, "method", nil, "a category's method, as CATEGORY=switching|splitting|duplication")
	cmd.Flags().BoolVar(&o.Voice, "voice", false, "turn voice on in each domain, and write profiles for frmcsctl voice")
	cmd.Flags().BoolVar(&o.WiFi, "wifi", false, "give the train a third link, outside FRMCS")
	cmd.Flags().BoolVar(&o.Management, "management", false, "have the train and trackside-a take profiles that the operator's key has signed")
	cmd.Flags().StringSliceVar(&o.Cut, "cut", nil, "a link that is cut from the start")
	cmd.Flags().StringVar(&o.Program, "program", "", "run the roles from this program, which takes the same arguments")
	cmd.Flags().StringVar(&o.Capture, "pcap", "", captureHelp)
	cmd.Flags().StringVar(&o.Temporal, "temporal", "", "have the Trackside Gateways use the Temporal cluster at this host:port of the machine")
	cmd.Flags().DurationVar(&o.Lease, "lease", schemas.DefaultLease, "with --temporal: how long a node may be silent before it loses its identity")
	cmd.Flags().BoolVar(&o.Standby, "standby", false, "with --temporal: add standby-a, which can take over from trackside-a")
	return &o
}

// upCommand only holds the supervisor, which must be a new process to get a user namespace.
func upCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "up", Short: "Run a lab in the foreground, and write DIR/lab.json once it is ready", Args: cobra.NoArgs}
	benchFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		binary, err := os.Executable()
		if err != nil {
			return err
		}
		supervisor, err := lab.Spawn(binary, os.Args[slices.Index(os.Args, cmd.Name())+1:], os.Stdout, os.Stderr)
		if err != nil {
			return err
		}
		select {
		case <-cmd.Context().Done():
		case <-supervisor.Ended:
		}
		err = supervisor.End(syscall.SIGTERM)
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
			return cli.ExitCode(exit.ExitCode())
		}
		return err
	}
	return cmd
}

func superviseCommand() *cobra.Command {
	cmd := &cobra.Command{Use: lab.SupervisorCommand, Hidden: true, Args: cobra.NoArgs}
	options := benchFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return bench.Run(cmd.Context(), *options, func(m *manifest.Manifest) {
			text := fmt.Sprintf("The lab is up: %s\n", filepath.Join(options.Dir, manifest.FileName))
			for _, name := range slices.Sorted(maps.Keys(m.Gateways)) {
				text += fmt.Sprintf("  %-12s API %s  Temporal UI %s\n", name, m.Gateways[name].API, m.Gateways[name].UI)
			}
			fmt.Print(text)
		})
	}
	return cmd
}

func execCommand() *cobra.Command {
	return inLab("exec HOST -- COMMAND...", "Run a program on one of the lab's hosts", cobra.MinimumNArgs(2), func(ctx context.Context, l *lab.Lab, args []string) error {
		signals := make(chan os.Signal, 4)
		signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
		// A signal is for the program, which decides whether to end.
		code, err := l.Exec(context.WithoutCancel(ctx), args[0], args[1:], [3]*os.File{os.Stdin, os.Stdout, os.Stderr}, signals)
		if err == nil && code != 0 {
			return cli.ExitCode(code)
		}
		return err
	})
}

func crossCommand() *cobra.Command {
	var wait bool
	cmd := inLab("cross PLMN", "Move the train into a domain, and send the Network Transition Trigger", cobra.ExactArgs(1), func(ctx context.Context, l *lab.Lab, args []string) error {
		transition, err := l.Cross(ctx, fffis.PLMN(args[0]))
		if err != nil || !wait {
			return err
		}
		return l.Await(ctx, transition)
	})
	cmd.Flags().BoolVar(&wait, "wait", false, "return only when the transition has ended")
	return cmd
}

func moveCommand() *cobra.Command {
	var to control.Position
	cmd := inLab("move [-- LATITUDE LONGITUDE]", "Set the train's position; with none, the receiver has no fix", cobra.RangeArgs(0, 2), func(ctx context.Context, l *lab.Lab, args []string) error {
		if to.NoFix = len(args) == 0; !to.NoFix {
			var latErr, lonErr error
			to.Latitude, latErr = strconv.ParseFloat(args[0], 64)
			to.Longitude, lonErr = strconv.ParseFloat(append(args, "")[1], 64)
			if latErr != nil || lonErr != nil {
				return errors.New("a position is a latitude and a longitude in degrees, such as 50.0 6.1")
			}
		}
		return request(ctx, l, control.Request{Operation: control.Move, Position: to})
	})
	cmd.Flags().Float64Var(&to.Speed, "speed", 0, "the speed in km/h")
	cmd.Flags().Float64Var(&to.Course, "course", 0, "the direction in degrees from north")
	cmd.Flags().IntVar(&to.Cell, "cell", 0, "hand the modems over to the cell with this number")
	return cmd
}

func shapeCommand() *cobra.Command {
	var shape control.Shape
	cmd := inLab("shape LINK", "Set a link's delay, loss and rate in each direction; with no flag, clear them", cobra.ExactArgs(1), func(ctx context.Context, l *lab.Lab, args []string) error {
		return l.Shape(ctx, args[0], shape)
	})
	cmd.Flags().DurationVar(&shape.Delay, "delay", 0, "the delay one way, such as 20ms")
	cmd.Flags().Float64Var(&shape.Loss, "loss", 0, "the loss in percent")
	cmd.Flags().Float64Var(&shape.Rate, "rate", 0, "the rate in Mbit/s")
	cmd.Flags().BoolVar(&shape.FIFO, "fifo", false, "ignore DSCP, as a bearer without QoS does")
	return cmd
}
