package engine

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/server/api/persistence/v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/frmcs/frmcs/workflows"
)

var namespaces = column{"namespaces", "data", &persistence.NamespaceDetail{}}

// nameSearchAttributes gives the database's spare keyword columns their names. Through the running server, that would take seconds to be known.
func nameSearchAttributes(ctx context.Context, tx *sql.Tx) error {
	return namespaces.each(ctx, tx, " WHERE name = ?", func(row int64, record proto.Message) error {
		detail, _ := record.(*persistence.NamespaceDetail)
		detail.Config.CustomSearchAttributeAliases = map[string]string{}
		for i, name := range workflows.SearchAttributes() {
			detail.Config.CustomSearchAttributeAliases[fmt.Sprintf("Keyword%02d", i+1)] = name
		}
		return namespaces.store(ctx, tx, row, detail)
	}, Namespace)
}

// Prepare waits for the cluster, and makes the namespace and its search attributes where they are missing. It needs an administrator's rights.
func (c *Cluster) Prepare(ctx context.Context, retention time.Duration) error {
	var fault error
	for ticks := time.Tick(250 * time.Millisecond); ; <-ticks {
		err := c.prepare(ctx, retention)
		_, denied := errors.AsType[*serviceerror.PermissionDenied](err)
		_, invalid := errors.AsType[*serviceerror.InvalidArgument](err)
		switch {
		case err == nil || denied || invalid:
			return err
		case ctx.Err() == nil || fault == nil:
			fault = err
		}
		if ctx.Err() != nil {
			return fault
		}
	}
}

func (c *Cluster) prepare(ctx context.Context, retention time.Duration) error {
	e, err := c.Connect(ctx)
	if err != nil {
		return err
	}
	defer e.Disconnect()
	service := e.Client.WorkflowService()
	_, err = service.DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: c.Namespace})
	if _, missing := errors.AsType[*serviceerror.NamespaceNotFound](err); missing {
		_, err = service.RegisterNamespace(ctx, &workflowservice.RegisterNamespaceRequest{Namespace: c.Namespace, WorkflowExecutionRetentionPeriod: durationpb.New(retention)})
	}
	if err != nil {
		return fmt.Errorf("make the namespace %s: %w", c.Namespace, err)
	}
	wanted := map[string]enums.IndexedValueType{}
	for _, name := range workflows.SearchAttributes() {
		wanted[name] = enums.INDEXED_VALUE_TYPE_KEYWORD
	}
	_, err = e.Client.OperatorService().AddSearchAttributes(ctx, &operatorservice.AddSearchAttributesRequest{Namespace: c.Namespace, SearchAttributes: wanted})
	if err != nil {
		return fmt.Errorf("add the search attributes to %s: %w", c.Namespace, err)
	}
	// The servers learn of both from a cache.
	for _, name := range workflows.SearchAttributes() {
		if _, err := e.Client.CountWorkflow(ctx, &workflowservice.CountWorkflowExecutionsRequest{Query: name + " IS NULL"}); err != nil {
			return fmt.Errorf("the cluster does not know %s yet: %s", name, err.Error())
		}
	}
	return nil
}
