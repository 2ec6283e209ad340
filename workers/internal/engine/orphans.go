package engine

import (
	"context"
	"database/sql"
	"time"

	"go.temporal.io/server/api/enums/v1"
	"go.temporal.io/server/api/persistence/v1"
	"go.temporal.io/server/common"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// longestAttempt is above the time limit of any workflow task or activity.
const longestAttempt = time.Hour

// expireOrphans times out at once the tasks that a process before this one had taken. The server
// cannot know that their worker has died with it, and would wait seconds for each.
func expireOrphans(ctx context.Context, tx *sql.Tx) error {
	// No timer may precede what the server has seen, which a small step of the clock leaves ahead.
	now, err := latestMoment(ctx, tx)
	if err != nil {
		return err
	}
	if time.Now().After(now) {
		now = time.Now()
	}
	now = now.UTC().Add(time.Millisecond).Truncate(time.Millisecond)
	err = activities.each(ctx, tx, "", func(row int64, record proto.Message) error {
		info, _ := record.(*persistence.ActivityInfo)
		if info.GetStartedEventId() == common.EmptyEventID {
			return nil
		}
		info.StartedTime, info.LastHeartbeatUpdateTime = timestamppb.New(earlier(now, longestAttempt)), nil
		return activities.store(ctx, tx, row, info)
	})
	if err != nil {
		return err
	}
	return timerTasks.each(ctx, tx, " WHERE shard_id = 1 AND visibility_timestamp BETWEEN ? AND ?", func(row int64, record proto.Message) error {
		task, _ := record.(*persistence.TimerTaskInfo)
		if kind := task.GetTaskType(); kind != enums.TASK_TYPE_WORKFLOW_TASK_TIMEOUT && kind != enums.TASK_TYPE_ACTIVITY_TIMEOUT {
			return nil
		}
		task.VisibilityTime = timestamppb.New(now)
		return timerTasks.store(ctx, tx, row, task)
	}, now, now.Add(longestAttempt))
}
