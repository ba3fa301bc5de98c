package metrics

import "github.com/prometheus/client_golang/prometheus"

// Retention are the series of what a node keeps and deletes.
type Retention struct {
	Age, Size                    prometheus.Gauge
	KeptValueBytes, KeptLogBytes prometheus.Gauge
	Overdue                      prometheus.Gauge
	Expired, ExpiredBytes        prometheus.Counter
}

func (r *Retention) add(f factory) {
	r.Age = f.gauge("retention_age_seconds", "The node's retain_age, or 0 if it has none.")
	r.Size = f.gauge("retention_size_bytes", "The node's retain_size, or 0 if it has none.")
	kept := f.gauges("retention_kept_bytes", "Bytes that count against retain_size. They are counted only under a retention.", "of")
	r.KeptValueBytes, r.KeptLogBytes = kept.WithLabelValues("values"), kept.WithLabelValues("log")
	r.Overdue = f.gauge("retention_overdue_values", "Values that the node would have deleted a while ago, and keeps because too few members agree.")
	r.Expired = f.counter("expired_values_total", "Values that the node has deleted, or has learned to be deleted.")
	r.ExpiredBytes = f.counter("expired_value_bytes_total", "Total size of those values.")
}
