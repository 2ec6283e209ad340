package engine

import (
	"database/sql"
	"errors"
	"net/url"
	"reflect"

	"github.com/jmoiron/sqlx"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/log"
	"go.temporal.io/server/common/metrics"
	persistence "go.temporal.io/server/common/persistence/sql"
	"go.temporal.io/server/common/persistence/sql/sqlplugin"
	"go.temporal.io/server/common/resolver"

	"github.com/frmcs/frmcs/internal/prepared"
)

// keepStatements gives a server that is not running a connection that keeps its statements, and returns it.
//
// The server's SQLite plugin has no option for that, nor for another driver. It does share one handle among all who
// name the same store, for the life of the process, so the handle is opened here first and given the other connection.
func keepStatements(store *config.SQL) (*sql.DB, error) {
	opened, err := persistence.NewSQLDB(sqlplugin.DbKindMain, store, resolver.NewNoopResolver(), log.NewNoopLogger(), metrics.NoopMetricsHandler)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	field := reflect.ValueOf(opened).Elem().FieldByName("db")
	if !field.IsValid() || field.Type() != reflect.TypeFor[*sqlx.DB]() {
		return nil, errors.New("this release of the Temporal server keeps its SQLite handle elsewhere")
	}
	handle := (*sqlx.DB)(field.UnsafePointer())

	// These are the parameters that the plugin makes of the attributes.
	parameters := url.Values{"_time_format": {"sqlite"}}
	for name, value := range store.ConnectAttributes {
		if name == "mode" {
			parameters.Set(name, value)
		} else {
			parameters.Add("_pragma", name+"="+value)
		}
	}
	former := handle.DB
	handle.DB = prepared.Open(former.Driver(), "file:"+store.DatabaseName+"?"+parameters.Encode())
	handle.SetMaxOpenConns(1)
	// The new connection comes first: closing the last one would write the whole log into the database.
	return handle.DB, errors.Join(handle.Ping(), former.Close())
}
