// Package prepared keeps an SQLite connection's statements for their next use. The Temporal server sends the same few
// dozen over and over, as text, and parsing them takes longer than running them.
package prepared

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
)

// maxKept bounds a connection's statements. Searches and lists of keys make ever new ones.
const maxKept = 256

// Open is sql.Open for a driver with the context methods of database/sql/driver.
func Open(inner driver.Driver, name string) *sql.DB { return sql.OpenDB(connector{inner, name}) }

type connector struct {
	inner driver.Driver
	name  string
}

func (c connector) Driver() driver.Driver { return c.inner }

func (c connector) Connect(context.Context) (driver.Conn, error) {
	opened, err := c.inner.Open(c.name)
	if err != nil {
		return nil, err
	}
	inner, ok := opened.(innerConn)
	if !ok {
		return nil, errors.Join(fmt.Errorf("a %T lacks the context methods", opened), opened.Close())
	}
	return &conn{inner, map[string]*statement{}}, nil
}

// innerConn leaves out ExecContext and QueryContext, so that database/sql prepares every statement, and closes it after use.
type innerConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.SessionResetter
	driver.Validator
}

type innerStatement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

// conn needs no lock: database/sql makes one call at a time on a connection and its statements.
type conn struct {
	innerConn
	// idle has no statement that is in use, so a query inside the same query gets one of its own.
	idle map[string]*statement
}

func (c *conn) PrepareContext(ctx context.Context, query string) (driver.Stmt, error) {
	if s := c.idle[query]; s != nil {
		delete(c.idle, query)
		return s, nil
	}
	// SQLite parses a statement again for each value of a limit that is a plain parameter.
	fresh, err := c.innerConn.PrepareContext(ctx, strings.ReplaceAll(query, " LIMIT ?", " LIMIT 0+?"))
	if inner, ok := fresh.(innerStatement); ok && err == nil {
		return &statement{innerStatement: inner, conn: c, query: query}, nil
	}
	return fresh, err
}

func (c *conn) Close() error {
	c.closeIdle()
	return c.innerConn.Close()
}

func (c *conn) closeIdle() {
	for _, s := range c.idle {
		// SQLite only repeats the error of the statement's last run.
		_ = s.innerStatement.Close()
	}
	clear(c.idle)
}

type statement struct {
	innerStatement
	conn  *conn
	query string
	// failed statements are not kept, whatever state the failure has left them in.
	failed bool
}

func (s *statement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	result, err := s.innerStatement.ExecContext(ctx, args)
	s.failed = s.failed || err != nil
	return result, err
}

func (s *statement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	rows, err := s.innerStatement.QueryContext(ctx, args)
	s.failed = s.failed || err != nil
	return rows, err
}

func (s *statement) Close() error {
	if s.failed || s.conn.idle[s.query] != nil {
		return s.innerStatement.Close()
	}
	if len(s.conn.idle) == maxKept {
		s.conn.closeIdle()
	}
	s.conn.idle[s.query] = s
	return nil
}
