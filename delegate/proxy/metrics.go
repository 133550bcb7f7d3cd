package proxy

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"github.com/keyturn/keyturn/internal/sys/httpx"
)

const (
	requestsMetric = "keyturn_proxy_requests_total"
	durationMetric = "keyturn_proxy_request_duration_seconds"

	// maxSeries is more than keyturn's own codes need. It guards against a [Config.Verify]
	// that makes codes up.
	maxSeries = 256
)

// proxyMetrics are one proxy's counts. No label holds anything that a client chose.
type proxyMetrics struct {
	server    httpx.Stats
	inFlight  atomic.Int64
	lostLines atomic.Int64

	requests  *metrics.Set
	durations *metrics.Set
	duration  *metrics.PrometheusHistogram

	mu       sync.Mutex
	counters map[outcome]*metrics.Counter
}

// An outcome holds the labels of a request.
type outcome struct {
	code        string
	statusClass int // 2 for 2xx, and so on
}

func newMetrics() *proxyMetrics {
	m := &proxyMetrics{
		requests:  metrics.NewSet(),
		durations: metrics.NewSet(),
		counters:  map[outcome]*metrics.Counter{},
	}
	seconds := []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30}
	m.duration = m.durations.NewPrometheusHistogramExt(durationMetric, seconds)
	m.counterOf(outcome{code: "ok", statusClass: 2}) // A rate needs a series that starts at zero.
	return m
}

func (m *proxyMetrics) countRequest(code string, status int, took time.Duration) {
	m.counterOf(outcome{code: code, statusClass: status / 100}).Inc()
	// Refusals are quick, so a flood of them would hide a slow upstream.
	if code == "ok" {
		m.duration.Update(took.Seconds())
	}
}

func (m *proxyMetrics) counterOf(o outcome) *metrics.Counter {
	m.mu.Lock()
	defer m.mu.Unlock()
	if counter := m.counters[o]; counter != nil {
		return counter
	}
	if len(m.counters) >= maxSeries || !isPlainCode(o.code) {
		o.code = "other"
	}
	name := fmt.Sprintf(`%s{code="%s",status="%dxx"}`, requestsMetric, o.code, o.statusClass)
	m.counters[o] = m.requests.GetOrCreateCounter(name)
	return m.counters[o]
}

// isPlainCode reports whether a code can be a label's value without escapes.
func isPlainCode(code string) bool {
	for _, c := range code {
		if punctuationToHyphen(c) != c {
			return false
		}
	}
	return true
}

// write prints the metrics in Prometheus's text format. A failure means that the reader has gone.
func (m *proxyMetrics) write(w io.Writer, ready bool) {
	describe := func(name, kind, help string) {
		fmt.Fprintf(w, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, kind)
	}
	single := func(name, kind, help string, value int64) {
		describe(name, kind, help)
		fmt.Fprintln(w, name, value)
	}
	describe(requestsMetric, "counter", "Requests that have ended, by reason code and class of status.")
	m.requests.WritePrometheus(w)
	describe(durationMetric, "histogram", "Time to the end of the answer, for requests with the code ok.")
	m.durations.WritePrometheus(w)
	single("keyturn_proxy_requests_in_flight", "gauge", "Requests under way.", m.inFlight.Load())
	single("keyturn_proxy_connections", "gauge", "Open connections of clients.", m.server.Connections.Load())
	single("keyturn_proxy_evictions_total", "counter",
		"Unverified connections and streams that were closed to make room.", m.server.Evicted.Load())
	single("keyturn_proxy_access_log_failures_total", "counter",
		"Lines of the access log that could not be written.", m.lostLines.Load())
	var readiness int64
	if ready {
		readiness = 1
	}
	single("keyturn_proxy_ready", "gauge", "1 if /readyz answers 200, and otherwise 0.", readiness)
	metrics.WriteProcessMetrics(w)
	metrics.WriteFDMetrics(w)
}
