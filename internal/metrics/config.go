package metrics

import "github.com/prometheus/client_golang/prometheus"

// Config are the series of the node's configuration.
type Config struct {
	Reloads, Refusals              prometheus.Counter
	Refused, LoadedAt, PreviousKey prometheus.Gauge
}

func (c *Config) add(f factory) {
	reloads := f.counters("config_reloads_total", "Times that the node was told to read its configuration again.", "result")
	c.Reloads, c.Refusals = reloads.WithLabelValues("loaded"), reloads.WithLabelValues("refused")
	c.Refused = f.gauge("config_refused", "1 if the last reload was refused, so that the files are not what the node runs with.")
	c.LoadedAt = f.gauge("config_loaded_timestamp_seconds", "When the node loaded the configuration that it runs with.")
	c.PreviousKey = f.gauge("config_previous_key", "1 while the node also proves the key in previous.key.")
}
