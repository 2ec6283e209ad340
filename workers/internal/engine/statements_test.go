package engine

import (
	"database/sql"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheTunedDatabaseStillSyncsEachCommit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a ?odd# name.db")
	store, err := prepareDatabase(path)
	require.NoError(t, err)
	for range 2 {
		require.NoError(t, edit(t.Context(), path, func(tx *sql.Tx) error { return dropSpareIndexes(t.Context(), tx) }))
	}
	db, err := keepStatements(store)
	require.NoError(t, err)
	defer db.Close()
	const full = "2"
	for query, want := range map[string]string{
		"PRAGMA synchronous": full, "PRAGMA journal_mode": "wal",
		"SELECT count(*) FROM sqlite_schema WHERE type = 'index' AND tbl_name = 'executions_visibility' AND sql IS NOT NULL": "4",
	} {
		var got string
		require.NoError(t, db.QueryRow(query).Scan(&got))
		require.Equal(t, want, got, query)
	}
}
