// Command probe runs a role as frmcs does, with two faults that a test can cause from outside: a crash at the
// end of a step, and a step of the clock. Both are controlled by files beside the role's profile.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/frmcs/frmcs/workers"
	"github.com/frmcs/frmcs/workers/domain"
	"github.com/frmcs/frmcs/workers/mpgateway"
	"github.com/frmcs/frmcs/workers/onboard"
	"github.com/frmcs/frmcs/workers/trackside"
)

func main() {
	if err := run(os.Args[1], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(role string, args []string) error {
	if role == "kernel" {
		return printKernelState()
	}
	var options workers.Options
	flags := flag.NewFlagSet(role, flag.ExitOnError)
	flags.StringVar(&options.Profile, "profile", "", "")
	flags.StringVar(&options.State, "state", "", "")
	if err := errors.Join(flags.Parse(args), shiftClock(options.Profile+".clock")); err != nil {
		return err
	}
	options.Log = slog.New(&crasher{Handler: slog.NewJSONHandler(os.Stderr, nil), profile: options.Profile, runs: map[string]int{}})
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	return map[string]func(context.Context, workers.Options) error{
		"onboard": onboard.Run, "trackside": trackside.Run, "domain": domain.Run, "mpgateway": mpgateway.Run,
	}[role](ctx, options)
}
