package engine

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"go.temporal.io/server/common/log/tag"
	"golang.org/x/time/rate"
)

// serverLog passes on the server's errors, at a bounded rate. The rest is routine for a cluster's operator.
type serverLog struct {
	log   *slog.Logger
	limit *rate.Limiter
}

func newServerLog(log *slog.Logger) serverLog {
	return serverLog{log.With("part", "engine"), rate.NewLimiter(rate.Every(time.Second), 10)}
}

func (serverLog) Debug(string, ...tag.Tag) {}
func (serverLog) Info(string, ...tag.Tag)  {}
func (serverLog) Warn(string, ...tag.Tag)  {}

func (l serverLog) Error(message string, tags ...tag.Tag) {
	// A call whose caller has stopped waiting is no fault.
	abandoned := slices.ContainsFunc(tags, func(t tag.Tag) bool { return t.Key() == "error" && fmt.Sprint(t.Value()) == context.Canceled.Error() })
	if !abandoned && l.limit.Allow() {
		l.write(slog.LevelWarn, message, tags)
	}
}

func (l serverLog) DPanic(message string, tags ...tag.Tag) { l.Error(message, tags...) }

func (l serverLog) Panic(message string, tags ...tag.Tag) {
	l.write(slog.LevelError, message, tags)
	panic(message)
}

func (l serverLog) Fatal(message string, tags ...tag.Tag) {
	l.write(slog.LevelError, message, tags)
	os.Exit(1)
}

func (l serverLog) write(level slog.Level, message string, tags []tag.Tag) {
	var attrs []slog.Attr
	for _, t := range tags {
		if t.Key() == "error" {
			attrs = append(attrs, slog.Any(t.Key(), t.Value()))
		}
	}
	l.log.LogAttrs(context.Background(), level, message, attrs...)
}

// warningsOnly quietens the SDK. Activities log their own failures, with more to say.
type warningsOnly struct{ slog.Handler }

func (w warningsOnly) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn
}

func (w warningsOnly) Handle(ctx context.Context, record slog.Record) error {
	if record.Message == "Activity error." || record.Message == "RecordActivityHeartbeat with error" {
		return nil
	}
	return w.Handler.Handle(ctx, record)
}

func (w warningsOnly) WithAttrs(attrs []slog.Attr) slog.Handler {
	return warningsOnly{w.Handler.WithAttrs(attrs)}
}
