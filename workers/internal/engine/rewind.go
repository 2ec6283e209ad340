package engine

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"go.temporal.io/server/api/persistence/v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// The server stores each timer as a date, and never fires one before the latest date that it has seen.
// After the clock has gone back, all timers would wait for it to catch up. So the dates go back too.

// clockTolerance is the largest step back that is left alone. It delays timers by as much, once.
const clockTolerance = 2 * time.Second

// rewind moves the dates back by a step that was seen, or by more if the latest
// moment would still be ahead. It returns by how much. All move alike, or a timer could lose the task that fires it.
func rewind(ctx context.Context, tx *sql.Tx, seen time.Duration) (time.Duration, error) {
	latest, err := latestMoment(ctx, tx)
	step := max(seen, time.Until(latest)).Truncate(time.Millisecond)
	if err != nil || step <= clockTolerance {
		return 0, err
	}
	for _, c := range []column{shards, executions, executionStates, activities, timers, timerTasks} {
		err := c.each(ctx, tx, "", func(row int64, record proto.Message) error {
			eachDate(record, func(date *timestamppb.Timestamp) {
				moved := timestamppb.New(earlier(date.AsTime(), step))
				date.Seconds, date.Nanos = moved.Seconds, moved.Nanos
			})
			return c.store(ctx, tx, row, record)
		})
		if err != nil {
			return 0, err
		}
	}
	return step, nil
}

// earlier leaves alone the dates that stand for "never" or "always". No date may precede 1970, where a clock without a battery starts.
func earlier(date time.Time, step time.Duration) time.Time {
	first := time.UnixMilli(1).UTC()
	if date.Before(first) || date.Year() > 2200 {
		return date
	}
	if date = date.Add(-step); date.Before(first) {
		return first
	}
	return date
}

// latestMoment looks at the shard, which is written every few minutes, and at the workflows that run or are the latest.
func latestMoment(ctx context.Context, tx *sql.Tx) (latest time.Time, err error) {
	note := func(_ int64, record proto.Message) error {
		if info, ok := record.(*persistence.WorkflowExecutionInfo); ok {
			record = &persistence.WorkflowExecutionInfo{LastUpdateTime: info.GetLastUpdateTime()}
		}
		eachDate(record, func(date *timestamppb.Timestamp) {
			if at := date.AsTime(); at.After(latest) && at.Year() <= 2200 {
				latest = at
			}
		})
		return nil
	}
	const running = " WHERE (shard_id, namespace_id, workflow_id, run_id) IN (SELECT shard_id, namespace_id, workflow_id, run_id FROM current_executions WHERE status = 1)" +
		" OR rowid > (SELECT max(rowid) - 64 FROM executions)"
	err = errors.Join(shards.each(ctx, tx, "", note), executions.each(ctx, tx, running, note))
	return latest, err
}

func eachDate(record proto.Message, visit func(*timestamppb.Timestamp)) {
	// The only error would be the callback's.
	_ = protorange.Range(record.ProtoReflect(), func(path protopath.Values) error {
		if message, ok := path.Index(-1).Value.Interface().(protoreflect.Message); ok {
			if date, ok := message.Interface().(*timestamppb.Timestamp); ok {
				visit(date)
			}
		}
		return nil
	})
}
