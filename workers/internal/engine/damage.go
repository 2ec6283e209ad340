package engine

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"

	"modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"
)

// ErrDamaged means that a database can never be used again. A full disk or a lack of rights is another error.
var ErrDamaged = errors.New("the engine's database is damaged")

// Files are those that make up the database at a path.
func Files(path string) []string { return []string{path + "-wal", path + "-shm", path} }

// Check reads every page of a database, and changes none.
func Check(ctx context.Context, path string) error {
	if _, err := os.Stat(path); err != nil {
		return err
	}
	db, err := sql.Open("sqlite", "file:"+uriPath(path)+"?mode=ro")
	if err != nil {
		return err
	}
	defer db.Close()
	var verdict string
	var tables int
	err = db.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&verdict)
	if err == nil {
		err = db.QueryRowContext(ctx, "SELECT count(*) FROM sqlite_schema WHERE name = 'executions'").Scan(&tables)
	}
	failure, fromSQLite := errors.AsType[*sqlite.Error](err)
	switch {
	case fromSQLite && (failure.Code()&0xff == codes.SQLITE_CORRUPT || failure.Code() == codes.SQLITE_NOTADB):
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	case err != nil:
		return fmt.Errorf("check %s: %w", path, err)
	case verdict != "ok":
		return fmt.Errorf("%w: %s", ErrDamaged, verdict)
	case tables == 0:
		return fmt.Errorf("%w: it has no tables", ErrDamaged)
	}
	return nil
}
