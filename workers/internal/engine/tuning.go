package engine

import (
	"context"
	"database/sql"
	"time"

	"go.temporal.io/server/common/dynamicconfig"
)

// tuning trades the defaults of a large cluster for the latency and the memory of one node.
var tuning = dynamicconfig.StaticClient{
	dynamicconfig.TransferProcessorMaxPollRPS.Key():                  2000,
	dynamicconfig.TimerProcessorMaxPollRPS.Key():                     50,
	dynamicconfig.TimerProcessorMaxTimeShift.Key():                   10 * time.Millisecond,
	dynamicconfig.MatchingNumTaskqueueReadPartitions.Key():           1,
	dynamicconfig.MatchingNumTaskqueueWritePartitions.Key():          1,
	dynamicconfig.EnableEagerWorkflowStart.Key():                     true,
	dynamicconfig.EnableActivityEagerExecution.Key():                 true,
	dynamicconfig.WorkflowIdReuseMinimalInterval.Key():               time.Duration(0),
	dynamicconfig.WorkflowExecutionMaxInFlightUpdates.Key():          100,
	dynamicconfig.FrontendMaxNamespaceVisibilityRPSPerInstance.Key(): 200,
	// A workflow id holds a static id of up to 256 characters.
	dynamicconfig.MaxIDLengthLimit.Key(): 2000,

	// Each queue would have 512 workers. They all share one connection to the database with the procedures,
	// and the list of workflows, which no procedure reads, should get the least of it.
	dynamicconfig.TransferProcessorSchedulerWorkerCount.Key():    16,
	dynamicconfig.TimerProcessorSchedulerWorkerCount.Key():       4,
	dynamicconfig.MemoryTimerProcessorSchedulerWorkerCount.Key(): 4,
	dynamicconfig.VisibilityProcessorSchedulerWorkerCount.Key():  1,
	dynamicconfig.ArchivalProcessorSchedulerWorkerCount.Key():    1,
	// These are for a cluster's operator: the size of payloads that are stored elsewhere, and a list of workers.
	dynamicconfig.ExternalPayloadsEnabled.Key(): false,
	dynamicconfig.WorkerHeartbeatsEnabled.Key(): false,
	// An open session is idle for hours, and is read from the database when it is needed.
	dynamicconfig.HistoryCacheHostLevelMaxSize.Key(): 512,
}

// dropSpareIndexes keeps four of the 58 indexes on the list of workflows. Each costs a page of flash whenever a workflow
// starts or ends. A search by another field gives the same result without its index.
func dropSpareIndexes(ctx context.Context, tx *sql.Tx) error {
	var statements sql.NullString
	err := tx.QueryRowContext(ctx, `SELECT group_concat(format('DROP INDEX "%w"', name), ';') FROM sqlite_schema
		WHERE type = 'index' AND tbl_name = 'executions_visibility' AND sql IS NOT NULL
		AND name NOT IN ('default_idx', 'by_workflow_id', 'by_workflow_type', 'by_status')`).Scan(&statements)
	if err == nil && statements.Valid {
		_, err = tx.ExecContext(ctx, statements.String)
	}
	return err
}
