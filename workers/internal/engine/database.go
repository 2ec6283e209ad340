package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"go.temporal.io/server/common/config"
	sqliteplugin "go.temporal.io/server/common/persistence/sql/sqlplugin/sqlite"
	"go.temporal.io/server/schema/sqlite"

	"github.com/frmcs/frmcs/internal/statedir"
)

// Schema is the version of the database's tables. The server does not upgrade them by itself.
const Schema = sqlite.Version + "/" + sqlite.VisibilityVersion

// uriPath is a path as part of a URI.
var uriPath = strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23").Replace

func storeAt(path string, attributes map[string]string) *config.SQL {
	return &config.SQL{PluginName: sqliteplugin.PluginName, DatabaseName: uriPath(path), ConnectAttributes: attributes}
}

func prepareDatabase(path string) (*config.SQL, error) {
	_, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = createDatabase(path)
	}
	if err != nil {
		return nil, fmt.Errorf("prepare the engine's database %s: %w", path, err)
	}
	return storeAt(path, map[string]string{"mode": "rw", "journal_mode": "WAL", "synchronous": "FULL"}), nil
}

// createDatabase builds the file under another name, so that a crash leaves none or a whole one.
func createDatabase(path string) error {
	draft := path + ".new"
	for _, leftover := range append(Files(path), draft) {
		if err := os.Remove(leftover); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	store := storeAt(draft, map[string]string{"mode": "rwc", "journal_mode": "OFF", "synchronous": "OFF"})
	if err := sqlite.SetupSchema(store); err != nil {
		return err
	}
	namespace, err := sqlite.NewNamespaceConfig(clusterName, Namespace, false, nil)
	if err == nil {
		err = sqlite.CreateNamespaces(store, namespace)
	}
	if err != nil {
		return err
	}
	file, err := os.Open(draft)
	if err != nil {
		return err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return err
	}
	return statedir.Commit(draft, path)
}
