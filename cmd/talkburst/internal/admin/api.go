package admin

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/webconsole"
	"github.com/talkburst/talkburst/session/server"
)

//go:embed openapi.yaml
var description []byte

const (
	keepAlive   = 5 * time.Second
	sendTimeout = 10 * time.Second
)

// routes gives the handlers by path and method. openapi.yaml has the same.
func (a *Admin) routes() map[string]methods {
	s := a.server
	metrics := promhttp.HandlerFor(a.metrics.registry, promhttp.HandlerOpts{})
	return map[string]methods{
		"/healthz": {"GET": func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") }},
		"/readyz":  {"GET": a.ready},
		"/metrics": {"GET": func(w http.ResponseWriter, r *http.Request) {
			a.feed.flush()
			metrics.ServeHTTP(w, r)
		}},
		"/api/v1/openapi.yaml": {"GET": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/yaml")
			_, _ = w.Write(description)
		}},
		"/api/v1/status":        {"GET": query(a.status)},
		"/api/v1/events":        {"GET": a.events},
		"/api/v1/registrations": {"GET": list("registrations", func(*http.Request) ([]server.Registration, error) { return s.Registrations(), nil })},
		"/api/v1/groups":        {"GET": list("groups", a.groups)},
		"/api/v1/calls":         {"GET": list("calls", a.calls)},
		"/api/v1/calls/{call}": {
			"GET":    query(func(r *http.Request) (server.CallStatus, error) { return s.Call(r.PathValue("call")) }),
			"DELETE": action(func(r *http.Request) error { return s.EndCall(r.PathValue("call")) }),
		},
		"/api/v1/calls/{call}/messages": {
			"GET": list("messages", func(r *http.Request) ([]server.Message, error) { return s.Messages(r.PathValue("call")) }),
		},
		"/api/v1/calls/{call}/participants/{user}": {
			"DELETE": action(func(r *http.Request) error { return s.RemoveParticipant(r.PathValue("call"), r.PathValue("user")) }),
		},
		"/api/v1/calls/{call}/revoke": {
			"POST": action(func(r *http.Request) error { return s.RevokeFloor(r.PathValue("call"), r.URL.Query().Get("user")) }),
		},
		"/api/v1/patches":         {"POST": query(a.patch)},
		"/api/v1/patches/{group}": {"DELETE": action(func(r *http.Request) error { return s.Split(r.PathValue("group")) })},
		"/api/v1/reload": {"POST": func(w http.ResponseWriter, _ *http.Request) {
			if err := a.reload(); err != nil {
				fail(w, http.StatusUnprocessableEntity, err)
				return
			}
			w.WriteHeader(http.StatusNoContent)
		}},
	}
}

func (a *Admin) handler() http.Handler {
	mux := http.NewServeMux()
	for path, h := range a.routes() {
		if path == "/healthz" || path == "/readyz" {
			mux.Handle(path, h)
		} else {
			mux.Handle(path, a.guarded(h))
		}
	}
	mux.Handle("/api/", a.guarded(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fail(w, http.StatusNotFound, errors.New("there is no such route: see /api/v1/openapi.yaml"))
	})))
	mux.Handle("/", webconsole.Handler())
	return mux
}

// methods are the handlers of one path.
type methods map[string]http.HandlerFunc

func (m methods) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := m[r.Method]
	if r.Method == http.MethodHead {
		h = m[http.MethodGet]
	}
	if h == nil {
		allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
		w.Header().Set("Allow", allowed)
		fail(w, http.StatusMethodNotAllowed, errors.New("this route takes "+allowed))
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, 64<<10)
	h(w, r)
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the client has gone
}

func fail(w http.ResponseWriter, status int, err error) {
	reply(w, status, struct {
		Error string `json:"error"`
	}{err.Error()})
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, server.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, server.ErrConflict):
		return http.StatusConflict
	}
	return http.StatusBadRequest
}

func query[T any](f func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if body, err := f(r); err != nil {
			fail(w, statusOf(err), err)
		} else {
			reply(w, http.StatusOK, body)
		}
	}
}

// list puts the items in an object, which leaves room for more.
func list[T any](name string, f func(*http.Request) ([]T, error)) http.HandlerFunc {
	return query(func(r *http.Request) (map[string][]T, error) {
		items, err := f(r)
		return map[string][]T{name: items}, err
	})
}

func action(f func(*http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := f(r); err != nil {
			fail(w, statusOf(err), err)
		} else {
			w.WriteHeader(http.StatusNoContent)
		}
	}
}

func (a *Admin) ready(w http.ResponseWriter, _ *http.Request) {
	if err := a.server.Ready(); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ready\n")
}

type status struct {
	Version string    `json:"version"`
	Node    string    `json:"node,omitempty"`
	Time    time.Time `json:"time"`
	Started time.Time `json:"started"`
	Ready   bool      `json:"ready"`
	levels
	Registrations int         `json:"registrations"`
	AccessTime    percentiles `json:"access_time"`
	QueueWait     percentiles `json:"queue_wait"`
}

func (a *Admin) status(*http.Request) (status, error) {
	a.feed.flush()
	totals := a.server.Totals()
	return status{
		Version: a.version, Node: totals.Node, Time: time.Now(), Started: a.started, Ready: a.server.Ready() == nil, levels: levelsOf(a.server.Calls()),
		Registrations: totals.Identities, AccessTime: a.metrics.access.percentiles(), QueueWait: a.metrics.wait.percentiles(),
	}, nil
}

func brief(r *http.Request) (bool, error) {
	text := r.URL.Query().Get("brief")
	on, err := strconv.ParseBool(text)
	if err != nil && r.URL.Query().Has("brief") {
		return false, fmt.Errorf("brief is true or false, not %q", text)
	}
	return on, nil
}

func (a *Admin) calls(r *http.Request) ([]server.CallStatus, error) {
	short, err := brief(r)
	calls := a.server.Calls()
	if short || err != nil {
		return calls, err
	}
	full := calls[:0]
	for _, c := range calls {
		if c, err := a.server.Call(c.ID); err == nil { // or it has ended since
			full = append(full, c)
		}
	}
	return full, nil
}

type group struct {
	server.GroupStatus
	Members []member `json:"members,omitzero"`
}

type member struct {
	User        string `json:"user"`
	Priority    uint8  `json:"priority"`
	Type        string `json:"type,omitempty"`
	ReceiveOnly bool   `json:"receive_only,omitempty"`
	Emergency   bool   `json:"emergency,omitempty"`
}

func (a *Admin) groups(r *http.Request) ([]group, error) {
	short, err := brief(r)
	groups := []group{}
	for _, status := range a.server.Groups() {
		g := group{GroupStatus: status}
		if !short {
			g.Members = make([]member, len(status.Members))
			for i, m := range status.Members {
				g.Members[i] = member{m.User, m.Priority, m.Type, m.ReceiveOnly, m.Emergency}
			}
		}
		groups = append(groups, g)
	}
	return groups, err
}

func (a *Admin) patch(r *http.Request) (server.CallStatus, error) {
	var body struct {
		Group        string   `json:"group"`
		Constituents []string `json:"constituents"`
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return server.CallStatus{}, fmt.Errorf("the body must be a JSON object with group or constituents: %w", err)
	}
	return a.server.Patch(r.Context(), body.Group, body.Constituents...)
}

func (a *Admin) events(w http.ResponseWriter, r *http.Request) {
	viewer := a.feed.watch()
	if viewer == nil {
		w.Header().Set("Retry-After", "10")
		fail(w, http.StatusServiceUnavailable, fmt.Errorf("%d viewers are watching already", mostViewers))
		return
	}
	defer a.feed.unwatch(viewer)
	w.Header().Set("Content-Type", "text/event-stream")
	control, beat := http.NewResponseController(w), time.NewTicker(keepAlive)
	defer beat.Stop()
	_ = control.SetReadDeadline(time.Time{})
	for text, open := []byte(":\n\n"), r.Method == http.MethodGet; open; {
		_ = control.SetWriteDeadline(time.Now().Add(sendTimeout))
		if _, err := w.Write(text); err != nil || control.Flush() != nil {
			return
		}
		select {
		case text, open = <-viewer:
		case <-beat.C:
			text = []byte(":\n\n")
		case <-r.Context().Done():
			return
		}
	}
}
