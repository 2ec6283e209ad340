package schemas

import "time"

// DefaultLease is engine.cluster.lease for a gateway whose cluster is named only in its environment.
const DefaultLease = 10 * time.Second

// Cluster has a Trackside Gateway use an external Temporal cluster.
type Cluster struct {
	Address           string      `json:"address,omitempty"`
	Namespace         string      `json:"namespace,omitempty"`
	APIKey            SecretRef   `json:"apiKey,omitempty"`
	TLS               *ClusterTLS `json:"tls,omitempty"`
	Lease             Duration    `json:"lease"`
	FloatingAddresses bool        `json:"floatingAddresses"`
}

// ClusterTLS is how a gateway and its cluster know each other.
type ClusterTLS struct {
	CA          string `json:"ca,omitempty" profile:"path"`
	Certificate string `json:"certificate,omitempty" profile:"path"`
	Key         string `json:"key,omitempty" profile:"path"`
	ServerName  string `json:"serverName,omitempty"`
}

func (d *document) checkCluster(g *Gateway) {
	cluster := g.Engine.Cluster
	if cluster == nil {
		return
	}
	if g.Kind == KindOnboard {
		d.report("engine.cluster", "remove it", "is for the trackside only: a train must start before it has a link")
	}
	d.checkRange("engine.cluster.lease", cluster.Lease, 4*time.Second, time.Hour)
	if tls := cluster.TLS; tls != nil && (tls.Certificate == "") != (tls.Key == "") {
		d.report("engine.cluster.tls", "give both certificate and key, or neither", "has half of a client certificate")
	}
}
