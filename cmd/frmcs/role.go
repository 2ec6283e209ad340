package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/poll"
	"github.com/frmcs/frmcs/internal/release"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers"
	"github.com/frmcs/frmcs/workers/trackside"
)

func roleCommand(name, short string, needsState bool, run func(context.Context, workers.Options) error) *cobra.Command {
	var options workers.Options
	var level slog.Level
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		ctx := suspendable(cmd.Context())
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: level})))
		slog.Info("starting", "role", name, "version", release.Version())
		if kind := schemas.Kind(name); kind == schemas.KindOnboard || kind == schemas.KindTrackside {
			poll.SpareSchedulerSlots()
			hangUps := make(chan os.Signal, 1)
			signal.Notify(hangUps, syscall.SIGHUP)
			options.Reload = hangUps
		}
		return run(ctx, options)
	}}
	cmd.Flags().StringVar(&options.Profile, "profile", "", "the profile, in CUE, JSON or YAML")
	cli.Require(cmd, "profile")
	cmd.Flags().TextVar(&level, "log-level", slog.LevelInfo, "debug, which logs each step of each procedure, info, warn or error")
	cmd.Flags().StringVar(&options.Monitor, "monitor", os.Getenv("FRMCS_MONITOR"), "serve /healthz, /readyz and /metrics at this host:port, in plain HTTP; also FRMCS_MONITOR")
	cmd.Flags().StringVar(&options.State, "state", "", "the state folder; it is made if it is missing")
	if needsState {
		cli.Require(cmd, "state")
	}
	return cmd
}

// suspendable also ends at SIGUSR2, which is how systemd restarts a role for an upgrade.
func suspendable(parent context.Context) context.Context {
	ctx, end := context.WithCancelCause(parent)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR2)
	go func() {
		<-signals
		end(workers.ErrSuspend)
	}()
	return ctx
}

func clusterCommand() *cobra.Command {
	var profile string
	var retention, wait time.Duration
	prepare := &cobra.Command{
		Use: "prepare", Short: "Make the namespace and its search attributes, with an administrator's rights", Args: cobra.NoArgs,
		Long: "Make the namespace and its search attributes, with an administrator's rights.\nThe cluster is named by the SDK's TEMPORAL_* variables, or by a profile.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), wait)
			defer cancel()
			namespace, err := trackside.PrepareCluster(ctx, profile, retention)
			if err == nil {
				cmd.Printf("the namespace %s is ready\n", namespace)
			}
			return err
		},
	}
	prepare.SetOut(os.Stdout)
	prepare.Flags().StringVar(&profile, "profile", "", "a trackside profile with engine.cluster")
	prepare.Flags().DurationVar(&retention, "retention", 24*time.Hour, "how long a new namespace keeps a workflow that has ended")
	prepare.Flags().DurationVar(&wait, "wait", time.Minute, "how long to wait for the cluster")
	return cli.Group("cluster", "Work with the Temporal cluster of Trackside Gateways", prepare)
}
