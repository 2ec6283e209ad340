package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// crasher kills the process at the end of a step, while PROFILE.armed exists. It picks the first step that
// PROFILE.crashes does not list, lists it, and removes PROFILE.armed. If that file is empty, it passes over
// a step that a workflow takes a second time.
type crasher struct {
	slog.Handler
	profile string

	mu sync.Mutex
	// runs counts each step of each workflow since it was armed, so that a step that is taken twice is hit twice.
	runs  map[string]int
	armed time.Time
}

func (c *crasher) Enabled(context.Context, slog.Level) bool { return true }

func (c *crasher) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		return c.Handler.Handle(ctx, record)
	}
	armed, err := os.Stat(c.profile + ".armed")
	if err != nil || record.Message != "step done" {
		return nil
	}
	values := map[string]string{}
	for attr := range record.Attrs {
		values[attr.Key] = attr.Value.String()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !armed.ModTime().Equal(c.armed) {
		c.armed, c.runs = armed.ModTime(), map[string]int{}
	}
	c.runs[values["workflow"]+values["step"]]++
	if armed.Size() == 0 && c.runs[values["workflow"]+values["step"]] > 1 {
		return nil
	}
	step := fmt.Sprintf("%s: %s %d\n", values["procedure"], values["step"], c.runs[values["workflow"]+values["step"]])
	earlier, _ := os.ReadFile(c.profile + ".crashes")
	if slices.Contains(slices.Collect(strings.Lines(string(earlier))), step) {
		return nil
	}
	return errors.Join(os.WriteFile(c.profile+".crashes", append(earlier, step...), 0o600), os.Remove(c.profile+".armed"), syscall.Kill(os.Getpid(), syscall.SIGKILL))
}
