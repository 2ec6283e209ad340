package prepared

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"modernc.org/sqlite"
)

const insert, selectFrom = "INSERT INTO numbers VALUES (?)", "SELECT n FROM numbers WHERE n >= ? ORDER BY n"

func open(t *testing.T) (*sql.DB, string) {
	path := filepath.Join(t.TempDir(), "test.db")
	db := Open(&sqlite.Driver{}, path)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	_, err := db.Exec("CREATE TABLE numbers (n INTEGER PRIMARY KEY); INSERT INTO numbers VALUES (1), (2), (3)")
	require.NoError(t, err)
	return db, path
}

func idle(t *testing.T, db *sql.DB) (statements map[string]*statement) {
	held, err := db.Conn(t.Context())
	require.NoError(t, err)
	defer held.Close()
	require.NoError(t, held.Raw(func(c any) error {
		statements = c.(*conn).idle
		return nil
	}))
	return statements
}

func TestAStatementIsUsedAgainUnlessItFailed(t *testing.T) {
	db, _ := open(t)
	_, err := db.Exec(insert, 4)
	require.NoError(t, err)
	first := idle(t, db)[insert]
	require.NotNil(t, first)
	_, err = db.Exec(insert, 5)
	require.NoError(t, err)
	require.Same(t, first, idle(t, db)[insert])

	_, err = db.Exec(insert, 5)
	require.ErrorAs(t, err, new(*sqlite.Error), "the server tells a duplicate by this type")
	require.NotContains(t, idle(t, db), insert)
	_, err = db.Exec(insert, 6)
	require.NoError(t, err)
	var sum int
	require.NoError(t, db.QueryRow("SELECT sum(n) FROM numbers").Scan(&sum))
	require.Equal(t, 21, sum)
}

func TestAQueryInsideTheSameQueryDisturbsNeither(t *testing.T) {
	db, _ := open(t)
	tx, err := db.Begin()
	require.NoError(t, err)
	rows, err := tx.Query(selectFrom, 1)
	require.NoError(t, err)
	var got [][2]int
	for rows.Next() {
		var pair [2]int
		require.NoError(t, rows.Scan(&pair[0]))
		require.NoError(t, tx.QueryRow(selectFrom, 4-pair[0]).Scan(&pair[1]))
		got = append(got, pair)
	}
	require.NoError(t, rows.Err())
	require.NoError(t, tx.Commit())
	require.Equal(t, [][2]int{{1, 3}, {2, 2}, {3, 1}}, got)
}

func TestAKeptStatementHoldsNoLock(t *testing.T) {
	db, path := open(t)
	var n int
	require.NoError(t, db.QueryRow(selectFrom, 1).Scan(&n), "this leaves rows unread")
	other, err := sql.Open("sqlite", path)
	require.NoError(t, err)
	defer other.Close()
	_, err = other.Exec(insert, 0)
	require.NoError(t, err)
	require.NoError(t, db.QueryRow(selectFrom, 0).Scan(&n))
	require.Zero(t, n)
}

func TestNoMoreThanTheLimitAreKept(t *testing.T) {
	db, _ := open(t)
	for i := range 2 * maxKept {
		var n int
		require.NoError(t, db.QueryRow(fmt.Sprint("SELECT ", i)).Scan(&n))
		require.Equal(t, i, n)
		require.LessOrEqual(t, len(idle(t, db)), maxKept)
	}
}
