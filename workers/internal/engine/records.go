package engine

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"go.temporal.io/server/api/persistence/v1"
	"google.golang.org/protobuf/proto"
)

// column holds one kind of the server's records.
type column struct {
	table, column string
	record        proto.Message
}

var (
	shards          = column{"shards", "data", &persistence.ShardInfo{}}
	executions      = column{"executions", "data", &persistence.WorkflowExecutionInfo{}}
	executionStates = column{"executions", "state", &persistence.WorkflowExecutionState{}}
	activities      = column{"activity_info_maps", "data", &persistence.ActivityInfo{}}
	timers          = column{"timer_info_maps", "data", &persistence.TimerInfo{}}
	timerTasks      = column{"timer_tasks", "data", &persistence.TimerTaskInfo{}}
)

// edit changes a database that no server uses, in one transaction.
func edit(ctx context.Context, path string, change func(*sql.Tx) error) error {
	db, err := sql.Open("sqlite", "file:"+uriPath(path)+"?mode=rw&_time_format=sqlite&_pragma=synchronous(FULL)&_pragma=busy_timeout(5000)")
	if err != nil {
		return err
	}
	defer db.Close()
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if err := change(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

func (c column) each(ctx context.Context, tx *sql.Tx, where string, visit func(row int64, record proto.Message) error, args ...any) error {
	rows, err := tx.QueryContext(ctx, "SELECT rowid, "+c.column+" FROM "+c.table+where+" ORDER BY rowid", args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var row int64
		var data []byte
		record := c.record.ProtoReflect().New().Interface()
		if err := errors.Join(rows.Scan(&row, &data), proto.Unmarshal(data, record)); err != nil {
			return fmt.Errorf("read %s: %w", c.table, err)
		}
		if err := visit(row, record); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (c column) store(ctx context.Context, tx *sql.Tx, row int64, record proto.Message) error {
	data, err := proto.Marshal(record)
	if err == nil {
		_, err = tx.ExecContext(ctx, "UPDATE "+c.table+" SET "+c.column+" = ? WHERE rowid = ?", data, row)
	}
	if timer, ok := record.(*persistence.TimerTaskInfo); ok && err == nil {
		_, err = tx.ExecContext(ctx, "UPDATE timer_tasks SET visibility_timestamp = ? WHERE rowid = ?", timer.GetVisibilityTime().AsTime(), row)
	}
	return err
}
