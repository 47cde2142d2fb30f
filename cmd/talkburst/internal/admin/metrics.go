package admin

import (
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
)

// metrics has no label whose values come from the wire or from the configuration.
type metrics struct {
	registry                *prometheus.Registry
	grants, queued          prometheus.Counter
	eventsLost, moves       prometheus.Counter
	denials, revokes, calls *prometheus.CounterVec
	bursts                  prometheus.Histogram
	access, wait            timing
}

// timing is a histogram, and the percentiles of the last few minutes.
type timing struct {
	histogram prometheus.Histogram

	mu     sync.Mutex
	recent *hdrhistogram.WindowedHistogram // in microseconds
	turned time.Time
}

const (
	windows = 5
	window  = time.Minute
)

type percentiles struct {
	Count int64   `json:"count"`
	P50   float64 `json:"p50_ms"`
	P95   float64 `json:"p95_ms"`
	P99   float64 `json:"p99_ms"`
	Max   float64 `json:"max_ms"`
}

func (t *timing) init(h prometheus.Histogram) {
	t.histogram, t.recent, t.turned = h, hdrhistogram.NewWindowed(windows, 1, time.Hour.Microseconds(), 2), time.Now()
}

// turn needs t.mu.
func (t *timing) turn() {
	due := time.Since(t.turned) / window
	for range min(due, windows) {
		t.recent.Rotate()
	}
	t.turned = t.turned.Add(due * window)
}

func (t *timing) add(d time.Duration) {
	t.histogram.Observe(d.Seconds())
	t.mu.Lock()
	defer t.mu.Unlock()
	t.turn()
	_ = t.recent.Current.RecordValue(min(d, time.Hour).Microseconds()) // it is within the range
}

func (t *timing) percentiles() percentiles {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.turn()
	h := t.recent.Merge()
	at := func(p float64) float64 { return float64(h.ValueAtPercentile(p)) / 1000 }
	return percentiles{h.TotalCount(), at(50), at(95), at(99), at(100)}
}

var kinds = []session.Kind{session.Private, session.Prearranged, session.Chat, session.Broadcast}

func newMetrics(version string) *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	auto := promauto.With(m.registry)
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: "talkburst_" + name + "_total", Help: help}
	}
	histogram := func(name, help string, buckets ...float64) prometheus.Histogram {
		return auto.NewHistogram(prometheus.HistogramOpts{Name: "talkburst_floor_" + name + "_seconds", Help: help, Buckets: buckets})
	}
	m.grants = auto.NewCounter(counter("floor_grants", "Talk bursts that have begun."))
	m.queued = auto.NewCounter(counter("floor_requests_queued", "Requests that have had to wait."))
	m.denials = auto.NewCounterVec(counter("floor_denials", "Requests that were denied."), []string{"cause"})
	m.revokes = auto.NewCounterVec(counter("floor_revokes", "Talkers who were told to stop."), []string{"cause"})
	m.calls = auto.NewCounterVec(counter("sip_calls_started", "Calls that have begun."), []string{"kind"})
	m.moves = auto.NewCounter(counter("sip_calls_taken_over", "Calls that have come from another node."))
	m.eventsLost = auto.NewCounter(counter("events_lost", "Events that came faster than they could be handed on."))
	m.bursts = histogram("burst", "The length of talk bursts.", 0.5, 1, 2, 5, 10, 20, 30, 60)
	m.access.init(histogram("access", "From reading a Floor Request to sending Floor Granted, for requests that were not queued.",
		0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.3, 1))
	m.wait.init(histogram("queue_wait", "The same for requests that were queued.", 0.01, 0.1, 0.3, 1, 3, 10, 30, 60, 120))
	for _, kind := range kinds {
		m.calls.WithLabelValues(string(kind))
	}
	auto.NewGauge(prometheus.GaugeOpts{Name: "talkburst_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version}}).Set(1)
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// causeLabel is bounded even if a peer server makes causes up.
func causeLabel(c floor.Cause) string {
	if c > floor.DenyQueueFull {
		return "other"
	}
	return strconv.Itoa(int(c))
}

func (m *metrics) count(e server.Event) {
	switch e.Type {
	case server.FloorGranted:
		if m.grants.Inc(); e.Wait > 0 && e.Queued {
			m.wait.add(e.Wait)
		} else if e.Wait > 0 {
			m.access.add(e.Wait)
		}
	case server.FloorReleased:
		m.bursts.Observe(e.Duration.Seconds())
	case server.FloorQueued:
		m.queued.Inc()
	case server.FloorDenied:
		m.denials.WithLabelValues(causeLabel(e.Cause)).Inc()
	case server.FloorRevoked:
		m.revokes.WithLabelValues(causeLabel(e.Cause)).Inc()
	case server.CallMovedIn:
		m.moves.Inc()
	case server.CallStarted:
		m.calls.WithLabelValues(string(e.Kind)).Inc()
	default:
	}
}

// levels add up the calls.
type levels struct {
	Calls        int `json:"calls"`
	Participants int `json:"participants"`
	Talkers      int `json:"talkers"`
	Queued       int `json:"queued"`

	byKind      map[session.Kind]int
	emergencies int
}

func levelsOf(calls []server.CallStatus) levels {
	l := levels{Calls: len(calls), byKind: map[session.Kind]int{}}
	for _, c := range calls {
		if l.byKind[c.Kind]++; c.Urgency == floor.Emergency {
			l.emergencies++
		}
		if l.Participants += c.ParticipantCount; c.PatchedInto == "" { // the temporary group's call has these
			l.Talkers, l.Queued = l.Talkers+len(c.Talkers), l.Queued+len(c.Queue)
		}
	}
	return l
}

// watch adds what is read from the server at each scrape.
func (m *metrics) watch(a *Admin) {
	m.registry.MustRegister(scraper(func(out chan<- prometheus.Metric) {
		send := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("talkburst_"+name, help, nil, labels), kind, value)
		}
		const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
		totals := a.server.Totals()
		l := levelsOf(slices.DeleteFunc(a.server.Calls(), func(c server.CallStatus) bool { return c.Node != totals.Node }))
		send(gauge, "ready", "1 while the server takes new calls.", map[bool]float64{true: 1}[a.server.Ready() == nil], nil)
		for _, kind := range kinds {
			send(gauge, "sip_calls", "Calls now.", float64(l.byKind[kind]), prometheus.Labels{"kind": string(kind)})
		}
		send(gauge, "sip_emergency_calls", "Calls in an emergency now.", float64(l.emergencies), nil)
		send(gauge, "sip_participants", "Participants now.", float64(l.Participants), nil)
		send(gauge, "sip_registrations", "Identities with a registration or a publication now.", float64(totals.Identities), nil)
		send(gauge, "floor_talkers", "Talkers now.", float64(l.Talkers), nil)
		send(gauge, "floor_queued", "Requests that wait now.", float64(l.Queued), nil)
		send(gauge, "media_ports", "Media ports in use.", float64(totals.Ports), nil)
		send(counter, "media_packets_relayed_total", "Voice packets that were passed on to listeners.", float64(totals.VoiceRelayed), nil)
		send(counter, "media_packets_sent_total", "The copies of those packets.", float64(totals.VoiceSent), nil)
		send(counter, "record_lines_lost_total", "Events that could not be written to the record.", float64(a.record.lost()), nil)
		for _, t := range totals.Messages {
			direction, count := map[bool]string{true: "sent", false: "received"}[t.Sent], float64(t.Count)
			switch {
			case t.Protocol == session.Floor:
				send(counter, "floor_messages_total", "Floor messages.", count, prometheus.Labels{"direction": direction, "type": t.Name})
			case t.Class == 0:
				send(counter, "sip_requests_total", "SIP requests, with their repeats.", count, prometheus.Labels{"direction": direction, "method": t.Name})
			default:
				send(counter, "sip_responses_total", "SIP responses, with their repeats.", count,
					prometheus.Labels{"direction": direction, "method": t.Name, "class": strconv.Itoa(t.Class) + "xx"})
			}
		}
	}))
}

// scraper is a collector that declares nothing beforehand, since a kind of message shows up only once it has been seen.
type scraper func(chan<- prometheus.Metric)

func (scraper) Describe(chan<- *prometheus.Desc)       {}
func (s scraper) Collect(out chan<- prometheus.Metric) { s(out) }
