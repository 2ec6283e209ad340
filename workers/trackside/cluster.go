package trackside

import (
	"context"
	"log/slog"
	"time"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/workers/internal/engine"
)

// PrepareCluster makes the namespace and the search attributes that gateways need, and returns the namespace's name.
// It waits for the cluster until ctx ends. Without a profile, the SDK's environment variables name the cluster.
func PrepareCluster(ctx context.Context, profilePath string, retention time.Duration) (string, error) {
	var settings schemas.Cluster
	if profilePath != "" {
		profile, err := schemas.LoadGateway(profilePath, schemas.KindTrackside)
		if err != nil {
			return "", err
		}
		if profile.Engine.Cluster != nil {
			settings = *profile.Engine.Cluster
		}
	}
	cluster, err := engine.FindCluster(settings, slog.Default())
	if err != nil {
		return "", err
	}
	return cluster.Namespace, cluster.Prepare(ctx, retention)
}
