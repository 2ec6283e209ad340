// Command frmcs runs the FRMCS roles, the lab and the demo.
package main

import (
	"context"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/demo"
	"github.com/frmcs/frmcs/workers"
	"github.com/frmcs/frmcs/workers/domain"
	"github.com/frmcs/frmcs/workers/mpgateway"
	"github.com/frmcs/frmcs/workers/onboard"
	"github.com/frmcs/frmcs/workers/trackside"
)

func main() {
	cli.Main(cli.Group("frmcs", "FRMCS gateways, a reference Service Domain, and a lab to try them in",
		roleCommand("onboard", "Run the On-Board FRMCS; SIGTERM does Close of Operation", true, onboard.Run),
		roleCommand("trackside", "Run a Trackside Gateway; SIGTERM deregisters its applications", true, trackside.Run),
		roleCommand("mpgateway", "Run a Multipath Gateway", true, mpgateway.Run),
		roleCommand("domain", "Run the reference Service Domain", false, domain.Run),
		labCommand(), demoCommand()))
}

func roleCommand(name, short string, hasState bool, run func(context.Context, workers.Options) error) *cobra.Command {
	var options workers.Options
	var level slog.Level
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: level})))
		return run(cmd.Context(), options)
	}}
	cmd.Flags().StringVar(&options.Profile, "profile", "", "the profile, in CUE, JSON or YAML")
	cli.Require(cmd, "profile")
	cmd.Flags().TextVar(&level, "log-level", slog.LevelInfo, "debug, which logs each step of each procedure, info, warn or error")
	if hasState {
		cmd.Flags().StringVar(&options.State, "state", "", "the state folder; it is made if it is missing")
		cli.Require(cmd, "state")
	}
	return cmd
}

func demoCommand() *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use: "demo [session|border|multipath]", Short: "Play a scenario in a lab of its own, and check each outcome", Args: cobra.MaximumNArgs(1), ValidArgs: demo.Names(),
		RunE: func(cmd *cobra.Command, args []string) error {
			return demo.Run(cmd.Context(), append(args, demo.Default)[0], keep, cmd.OutOrStdout())
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the lab up afterwards, for the Temporal UI")
	return cmd
}
