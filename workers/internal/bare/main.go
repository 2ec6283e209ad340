// Command bare is a gateway's engine with no gateway around it: the baseline of the benchmarks in tests/speed.
//
// It takes the path of a database, runs one workflow and prints a line. Then it answers each line of its input with a number:
//
//	steps COUNT   the median milliseconds of a workflow of five activities that do nothing
//	rate COUNT    how many workflows that do nothing end in a second, over COUNT of them
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"time"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/workers/internal/engine"
)

const (
	taskQueue = "bare"
	// atOnce is also how many set-ups the benchmark keeps under way.
	atOnce = 16
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: bare DATABASE")
		os.Exit(2)
	}
	if err := serve(context.Background(), os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func nothing(context.Context) error { return nil }

func steps(ctx workflow.Context, count int) error {
	ctx = workflow.WithStartToCloseTimeout(ctx, time.Minute)
	for range count {
		if err := workflow.ExecuteActivity(ctx, nothing).Get(ctx, nil); err != nil {
			return err
		}
	}
	return nil
}

func serve(ctx context.Context, database string) error {
	temporal, err := engine.Start(ctx, database, "127.0.0.1:0", slog.Default())
	if err != nil {
		return err
	}
	defer temporal.Close()
	// A gateway spares itself the hash of its binary too.
	worker.SetBinaryChecksum(taskQueue)
	w := worker.New(temporal.Client, taskQueue, worker.Options{})
	w.RegisterWorkflow(steps)
	w.RegisterActivity(nothing)
	if err := w.Start(); err != nil {
		return err
	}
	defer w.Stop()
	run := func(activities int) error {
		started, err := temporal.Client.ExecuteWorkflow(ctx, client.StartWorkflowOptions{TaskQueue: taskQueue, EnableEagerStart: true}, steps, activities)
		if err != nil {
			return err
		}
		return started.Get(ctx, nil)
	}
	for result, err := 0.0, run(0); ; {
		if err != nil {
			return err
		}
		fmt.Println(result)
		var command string
		var count int
		switch _, err = fmt.Scanln(&command, &count); {
		case errors.Is(err, io.EOF):
			return nil
		case err == nil && command == "steps" && count > 0:
			result, err = medianTime(count, func() error { return run(5) })
		case err == nil && command == "rate" && count > 0:
			result, err = rate(count, func() error { return run(0) })
		default:
			err = errors.New("a line must be `steps COUNT` or `rate COUNT`")
		}
	}
}

func medianTime(count int, run func() error) (milliseconds float64, err error) {
	times := make([]time.Duration, count)
	for i := range times {
		start := time.Now()
		if err := run(); err != nil {
			return 0, err
		}
		times[i] = time.Since(start)
	}
	slices.Sort(times)
	return 1000 * times[count/2].Seconds(), nil
}

func rate(count int, run func() error) (perSecond float64, err error) {
	var group errgroup.Group
	group.SetLimit(atOnce)
	start := time.Now()
	for range count {
		group.Go(run)
	}
	err = group.Wait()
	return float64(count) / time.Since(start).Seconds(), err
}
