package admin

import (
	"maps"
	"slices"
	"time"
)

// Phase is where a server is in its life.
type Phase string

// The phases. Only a server that is Serving is ready.
const (
	Serving  Phase = "serving"
	Draining Phase = "draining"
	Isolated Phase = "isolated" // cut off from a cluster that goes on without it
)

// State is what the parts of a server say about themselves, beside the counters of metrics.Set.
type State struct {
	Phase       Phase              `json:"phase"`
	Connections int                `json:"connections"`
	Usage       map[string]float64 `json:"usage"`  // the share in use, from 0 to 1, of each thing that can run out
	Queues      map[string]int     `json:"queues"` // how much waits in each
	Cache       Cache              `json:"cache"`
	Database    Database           `json:"database"`
	Cluster     *Cluster           `json:"cluster,omitempty"`
	Components  []Component        `json:"components,omitempty"`
	LogDropped  int64              `json:"log_lines_dropped"`

	CertificateExpiry time.Time `json:"-"`
	UnwrittenBytes    int       `json:"-"`
}

// Cache is the state of the cache of accounts.
type Cache struct {
	Hits     int64 `json:"hits"`
	Misses   int64 `json:"misses"`
	Entries  int64 `json:"entries"`
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"max_bytes"`
}

// Database is the state of the store.
type Database struct {
	Kind      string `json:"kind"` // "sqlite" or "mysql"
	Up        bool   `json:"up"`
	Writable  bool   `json:"writable"`
	Problem   string `json:"problem,omitempty"`
	Calls     int64  `json:"calls"`
	Errors    int64  `json:"errors"`
	Failovers int64  `json:"failovers"`
}

// Cluster is this node's view of the others.
type Cluster struct {
	Connected bool   `json:"connected"`         // to NATS
	Problem   string `json:"problem,omitempty"` // what NATS refuses
	Nodes     []Node `json:"nodes"`
	Missing   int    `json:"missing"` // nodes that may have users and do not answer
	SentBytes int64  `json:"-"`
	Resends   int64  `json:"-"`
}

// Node is one member of a cluster.
type Node struct {
	ID       string `json:"id"`
	Host     string `json:"host,omitempty"`
	Version  string `json:"version,omitempty"`
	Users    int64  `json:"users"`
	Self     bool   `json:"self,omitempty"`
	Draining bool   `json:"draining,omitempty"`
}

// Component is a domain that external programs serve (XEP-0114).
type Component struct {
	Domain     string `json:"domain"`
	Here       int    `json:"connections"`
	Everywhere int    `json:"cluster_connections"`
	Waiting    int    `json:"waiting_bytes"` // for the connections here
}

// Saturation is how full a server is, and what will run out first.
type Saturation struct {
	Value    float64 `json:"value"`
	Resource string  `json:"resource"`
}

func (s State) saturation() Saturation {
	var most Saturation
	for _, resource := range slices.Sorted(maps.Keys(s.Usage)) {
		if share := min(s.Usage[resource], 1); most.Resource == "" || share > most.Value {
			most = Saturation{share, resource}
		}
	}
	return most
}
