package admin

import (
	"net/http"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"xmppd/internal/metrics"
)

func (s *Server) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), processCollector())
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 16, DisableCompression: true})
}

// processCollector stands in for Prometheus's own, which lists every open descriptor at each scrape on older kernels.
func processCollector() prometheus.Collector {
	return prometheus.CollectorFunc(func(ch chan<- prometheus.Metric) {
		var usage syscall.Rusage
		if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil {
			emit(ch, prometheus.CounterValue, "process_cpu_seconds_total", "User and system CPU time.",
				time.Duration(usage.Utime.Nano()+usage.Stime.Nano()).Seconds())
		}
		emit(ch, prometheus.GaugeValue, "process_resident_memory_bytes", "Resident memory.", ResidentBytes())
	})
}

type collector struct{ *Server }

// Describe names nothing, because labels such as the reasons for closing appear as they happen.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	m, state := c.cfg.Metrics, c.cfg.State()

	family(ch, gauge, "xmppd_build_info", "Always 1.", "version", map[string]int{c.cfg.Version: 1})
	emit(ch, gauge, "process_start_time_seconds", "When the server started.", c.history.started.Unix())
	emit(ch, gauge, "xmppd_ready", "1 while the server takes new clients.", flag(state.Phase == Serving))
	emit(ch, gauge, "xmppd_certificate_expiry_time_seconds", "When the first certificate in use expires.", state.CertificateExpiry.Unix())
	most := state.saturation()
	family(ch, gauge, "xmppd_saturation", "How full the server is, from 0 to 1, and what binds.", "resource", map[string]float64{most.Resource: most.Value})
	family(ch, gauge, "xmppd_usage", "Share in use of each thing that can run out.", "resource", state.Usage)

	emit(ch, gauge, "xmppd_unwritten_bytes", "Messages that wait for the database.", state.UnwrittenBytes)

	emit(ch, gauge, "xmppd_users", "Accounts with a session on this node.", m.Users.Load())
	emit(ch, gauge, "xmppd_sessions", "Bound resources on this node, detached ones included.", m.Sessions.Load())
	emit(ch, gauge, "xmppd_connections", "Open connections of clients and components.", state.Connections)
	family(ch, gauge, "xmppd_streams", "Streams by state.", "state", map[string]int64{
		"negotiating": m.Negotiating.Load(), "authenticated": m.Authenticated.Load(), "bound": m.Bound.Load(), "detached": m.Detached.Load(),
	})
	logins := m.Logins.Values()
	logins["success"] += 0 // a rate needs the series from the start
	family(ch, counter, "xmppd_logins_total", "Logins by result: success, or the SASL condition.", "result", logins)
	family(ch, counter, "xmppd_closes_total", "Closed connections by reason.", "reason", m.Closes.Values())
	family(ch, counter, "xmppd_limited_total", "Times that a limit was passed.", "limit", m.Limited.Values())
	family(ch, counter, "xmppd_stanzas_total", "Stanzas received from clients and components.", "kind", map[string]int64{
		"message": m.Messages.Load(), "presence": m.Presences.Load(), "iq": m.IQs.Load(),
	})
	emit(ch, counter, "xmppd_presence_delivered_total", "Presences queued for a recipient.", m.PresenceDelivered.Load())
	emit(ch, counter, "xmppd_presence_merged_total", "Presences replaced by a newer one before they were sent.", m.PresenceMerged.Load())
	push := m.Push.Values()
	push["published"] += 0
	family(ch, counter, "xmppd_push_total", "What became of push notifications and registrations.", "event", push)
	emit(ch, counter, "xmppd_panics_total", "Panics that were contained.", m.Panics.Load())
	histogram(ch, "xmppd_login_seconds", "Time from connecting to binding.", &m.LoginTime)
	histogram(ch, "xmppd_fan_out_seconds", "Time to queue one presence for all its watchers.", &m.FanOutTime)
	histogram(ch, "xmppd_loop_lag_seconds", "Time from posting to a loop until it runs.", &m.LoopLag)
	family(ch, gauge, "xmppd_queue_depth", "How much waits in each queue.", "queue", state.Queues)

	emit(ch, counter, "xmppd_cache_hits_total", "Look-ups answered from the cache.", state.Cache.Hits)
	emit(ch, counter, "xmppd_cache_misses_total", "Look-ups that needed the database.", state.Cache.Misses)
	emit(ch, gauge, "xmppd_cache_entries", "Entries in the cache.", state.Cache.Entries)
	emit(ch, gauge, "xmppd_cache_bytes", "Memory that the cache holds.", state.Cache.Bytes)
	emit(ch, gauge, "xmppd_database_up", "1 while the database answers.", flag(state.Database.Up))
	emit(ch, gauge, "xmppd_database_writable", "1 while it takes writes too.", flag(state.Database.Writable))
	emit(ch, counter, "xmppd_database_failovers_total", "Changes of the database host in use.", state.Database.Failovers)
	emit(ch, counter, "xmppd_database_calls_total", "Calls to the database.", state.Database.Calls)
	emit(ch, counter, "xmppd_database_errors_total", "Calls that the database failed to answer.", state.Database.Errors)
	if state.Cluster != nil {
		emit(ch, gauge, "xmppd_cluster_connected", "1 while NATS is reachable.", flag(state.Cluster.Connected))
		emit(ch, gauge, "xmppd_cluster_nodes", "Nodes that this one knows, itself included.", len(state.Cluster.Nodes))
		emit(ch, gauge, "xmppd_cluster_missing_nodes", "Nodes that may have users and do not answer.", state.Cluster.Missing)
		emit(ch, counter, "xmppd_cluster_sent_bytes_total", "Bytes published to NATS.", state.Cluster.SentBytes)
		emit(ch, counter, "xmppd_cluster_resends_total", "Times that a link sent again what NATS had lost.", state.Cluster.Resends)
	}
	connections, waiting := map[string]int{}, map[string]int{}
	for _, component := range state.Components {
		connections[component.Domain], waiting[component.Domain] = component.Here, component.Waiting
	}
	family(ch, gauge, "xmppd_component_connections", "Connections of each component to this node.", "domain", connections)
	family(ch, gauge, "xmppd_component_waiting_bytes", "Output that waits for those connections.", "domain", waiting)

	emit(ch, counter, "xmppd_log_dropped_total", "Log lines lost to a slow or failing output.", state.LogDropped)
	emit(ch, gauge, "xmppd_event_streams", "Open streams of presence events.", c.cfg.Events.Streams())
	emit(ch, counter, "xmppd_events_missed_total", "Presence events that a stream or the webhook missed.", c.cfg.Events.missed.Load())
	if c.webhook != nil {
		emit(ch, counter, "xmppd_webhook_failures_total", "Posts to the webhook that failed.", c.webhook.failures.Load())
	}
}

type numeric interface{ int | int64 | float64 }

func emit[N numeric](ch chan<- prometheus.Metric, kind prometheus.ValueType, name, help string, value N) {
	ch <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), kind, float64(value))
}

func family[N numeric](ch chan<- prometheus.Metric, kind prometheus.ValueType, name, help, label string, values map[string]N) {
	desc := prometheus.NewDesc(name, help, []string{label}, nil)
	for key, value := range values {
		ch <- prometheus.MustNewConstMetric(desc, kind, float64(value), key)
	}
}

func histogram(ch chan<- prometheus.Metric, name, help string, h *metrics.Histogram) {
	buckets := make(map[float64]uint64, len(metrics.Bounds))
	counts, sum := h.Load()
	var count uint64
	for i, bound := range metrics.Bounds {
		count += uint64(counts[i])
		buckets[bound.Seconds()] = count
	}
	count += uint64(counts[len(metrics.Bounds)])
	ch <- prometheus.MustNewConstHistogram(prometheus.NewDesc(name, help, nil, nil), count, sum.Seconds(), buckets)
}

func flag(on bool) int {
	if on {
		return 1
	}
	return 0
}
