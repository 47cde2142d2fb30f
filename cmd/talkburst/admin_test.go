package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
)

const operated = `sip: {listen: udp://127.0.0.1:0, identity: sip:mcptt@example.org}
media: {ports: 20000-60000}
admin: {listen: 127.0.0.1:0, token: sesame}
record: calls.jsonl
users:
  - {id: sip:alice@example.org, password: secret, alias: sip:engine-7@example.org}
  - {id: sip:bob@example.org, password: secret}
  - {id: sip:carol@example.org, password: secret}
  - {id: sip:dave@example.org, password: secret}
groups:
  - {id: sip:police@example.org, kind: chat, members: [sip:dave@example.org]}
  - {id: sip:both@example.org, constituents: [sip:fire@example.org, sip:police@example.org]}
  - {id: sip:fire@example.org, members: [{user: sip:alice@example.org, emergency: true}, sip:bob@example.org, sip:carol@example.org]}
`

// operator uses the API, and holds every answer to the OpenAPI description.
type operator struct {
	*background
	path, sip, url, token string
	description           *openapi3.T
	router                routers.Router
	used                  map[*openapi3.Operation]bool
}

func operate(t *testing.T, configuration string) *operator {
	o := &operator{path: write(t, "server.yaml", configuration), token: "sesame", used: map[*openapi3.Operation]bool{}}
	o.background = launch(t, nil, "serve", "--config", o.path)
	o.url = regexp.MustCompile(`http://[\d.:]+`).FindString(o.do("", "msg=console"))
	o.sip = regexp.MustCompile(`udp://([\d.:]+)`).FindStringSubmatch(o.do("", "msg=ready"))[1]
	var err error
	if o.description, err = openapi3.NewLoader().LoadFromFile("internal/admin/openapi.yaml"); err == nil {
		o.router, err = legacy.NewRouter(o.description)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(http.DefaultClient.CloseIdleConnections)
	return o
}

// send takes a line such as "POST /path body", and headers as pairs.
func (o *operator) send(line string, headers ...string) *http.Response {
	o.t.Helper()
	words := strings.SplitN(line+" ", " ", 3)
	r, _ := http.NewRequestWithContext(o.t.Context(), words[0], o.url+words[1], strings.NewReader(words[2]))
	if o.token != "" {
		r.Header.Set("Authorization", "Bearer "+o.token)
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host = r.Header.Get("Host")
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		o.t.Fatal(err)
	}
	o.t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

// want returns the body, which must have the status and the patterns in order.
func (o *operator) want(line string, status int, patterns ...string) string {
	o.t.Helper()
	response := o.send(line)
	body, _ := io.ReadAll(response.Body)
	if response.StatusCode != status || !regexp.MustCompile("(?s)"+strings.Join(patterns, ".*")).Match(body) {
		o.t.Fatalf("%s: want %d and %q, got %d: %s", line, status, patterns, response.StatusCode, body)
	}
	route, params, err := o.router.FindRoute(response.Request)
	if err == nil {
		o.used[route.Operation] = o.used[route.Operation] || status < 300
		err = openapi3filter.ValidateResponse(o.t.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: response.Request, PathParams: params, Route: route},
			Status:                 status, Header: response.Header, Body: io.NopCloser(bytes.NewReader(body)), Options: &openapi3filter.Options{IncludeResponseStatus: true},
		})
	}
	if err != nil {
		o.t.Errorf("%s is not as described: %v", line, err)
	}
	return string(body)
}

// watch returns the stream of events as lines.
func (o *operator) watch() *background {
	response, events := o.send("GET /api/v1/events"), &background{t: o.t, lines: make(chan string, 1000)}
	o.used[o.description.Paths.Value("/api/v1/events").Get] = true
	go func() {
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				var event map[string]any
				_ = json.Unmarshal([]byte(data), &event)
				if err := o.description.Components.Schemas["Event"].Value.VisitJSON(event); err != nil {
					o.t.Errorf("%s is not as described: %v", data, err)
				}
				events.lines <- data
			}
		}
		events.lines <- "closed"
	}()
	return events
}

func (o *operator) rewrite(old, with string) {
	if err := os.WriteFile(o.path, []byte(strings.Replace(operated, old, with, 1)), 0o600); err != nil {
		o.t.Fatal(err)
	}
}

func TestTheAPI(t *testing.T) {
	o := operate(t, operated)
	events := o.watch()
	o.want("GET /healthz", 200)
	o.want("GET /readyz", 200)
	o.want("GET /api/v1/openapi.yaml", 200, "openapi: 3")
	o.want("GET /api/v1/calls", 200, `^{"calls":\[\]}`)
	alice, bob, carol, dave := user(t, "alice", o.sip), user(t, "bob", o.sip), user(t, "carol", o.sip), user(t, "dave", o.sip)
	o.want("GET /api/v1/registrations", 200, `"user":"sip:alice@example.org"`, `"address":"udp://127.0.0.1:`, `"affiliations":\["sip:fire@example.org"\]`, "sip:dave")

	alice.do("call group fire", "floor_granted")
	bob.do("", "floor_taken")
	carol.do("", "floor_taken")
	bob.do("press", "floor_queued")
	call := "/api/v1/calls/" + regexp.MustCompile(`mcptt-session-\w+`).FindString(events.do("", "call_started"))
	o.want("GET /api/v1/calls", 200, `"participant_count":3`, `"user":"sip:carol@example.org","state":"joined"`,
		`"talker":"sip:alice@example.org"`, `"alias":"sip:engine-7@example.org"`, `"queue":\[{"user":"sip:bob@example.org"`)
	o.want("GET /api/v1/calls?brief=true", 200, `"participant_count":3,"talker"`)
	o.want("GET /api/v1/calls?brief=perhaps", 400, "true or false")

	o.want("POST "+call+"/revoke?user=sip:bob@example.org", 409, "does not have the floor")
	o.want("POST "+call+"/revoke", 204)
	alice.do("", `floor_revoked.*"cause":7`)
	events.do("", `floor_released.*sip:alice.*"duration_ms"`)
	events.do("", `floor_granted.*sip:bob.*"queued":true,"wait_ms"`)
	o.want("GET "+call+"/messages", 200, `"sent":false,"user":"sip:alice@example.org","name":"INVITE"`, `"sent":true,"user":"sip:alice@example.org","name":"200/INVITE"`,
		`"name":"QueuePositionInfo","detail":"position=1"`, `"name":"Revoke"`, `"name":"Granted"`, `"others":1,"name":"Taken","detail":"talker=sip:bob`)
	bob.do("release", "floor_idle")
	bob.do("press", "floor_granted")
	events.do("", `floor_granted.*sip:bob`)
	o.want("GET /api/v1/status", 200, `"calls":1,"participants":3,"talkers":1,"queued":0,"registrations":4,"access_time":{"count":1,`, `"queue_wait":{"count":1,`)

	alice.do("alert fire", "")
	events.do("", `alert_raised.*sip:fire.*sip:alice`)
	alice.do("emergency", "floor_granted")
	events.do("", `urgency_changed.*sip:fire.*sip:alice.*"emergency"`)
	o.want("GET /api/v1/groups", 200, `"id":"sip:fire@example.org"`, `"urgency":"emergency","declared_by":"sip:alice@example.org","alerts":\[{"user":"sip:alice`, `"members":\[`)

	o.want(`POST /api/v1/patches {"constituents":["sip:fire@example.org","sip:none@example.org"]}`, 400, "neither a group")
	o.want(`POST /api/v1/patches {"groups":[]}`, 400, "unknown field")
	o.want(`POST /api/v1/patches {"group":"sip:fire@example.org"}`, 404, "no temporary group")
	dave.do("call chat police", "call_established")
	o.want(`POST /api/v1/patches {"group":"sip:now@example.org","constituents":["sip:fire@example.org","sip:police@example.org"]}`, 200, `"link":true`)
	dave.do("", "floor_taken.*sip:alice")
	o.want(`POST /api/v1/patches {"group":"sip:both@example.org"}`, 409, "patched into sip:now")
	o.want("GET "+call, 200, `"patched_into":"sip:now@example.org"`, `"talker":"sip:alice`)
	o.want("GET /api/v1/groups?brief=true", 200, `"id":"sip:now@example.org"`)
	o.want("POST "+call+"/revoke", 409, "revoke it there")
	o.want("DELETE /api/v1/patches/sip:now@example.org", 204)
	dave.do("", "floor_idle")
	o.want("DELETE /api/v1/patches/sip:now@example.org", 404)
	o.want(`POST /api/v1/patches {"group":"sip:both@example.org"}`, 200)
	dave.do("", "floor_taken.*sip:alice")
	o.want("DELETE /api/v1/patches/sip%3Aboth%40example.org", 204)

	o.want("DELETE "+call+"/participants/sip:dave@example.org", 404, "not in the call")
	o.want("DELETE "+call+"/participants/sip:carol@example.org", 204)
	carol.do("", "call_released")
	carol.do("call group fire", "call_established")

	o.rewrite("users:", "usres:")
	o.want("POST /api/v1/reload", 422, "line 5", "users")
	o.rewrite("127.0.0.1:0, token", "127.0.0.2:0, token")
	o.want("POST /api/v1/reload", 422, "needs a restart")
	o.rewrite(", sip:carol@example.org]", "]")
	o.want("POST /api/v1/reload", 204)
	carol.do("", "call_released")
	carol.do("call group fire", `call_failed.*"status":403`)

	o.want("GET /metrics", 200, `talkburst_floor_access_seconds_count [1-9]`, `talkburst_floor_messages_total{direction="sent",type="Granted"} \d`,
		`talkburst_floor_revokes_total{cause="7"} 1`, `talkburst_media_packets_sent_total [1-9]`, `talkburst_media_ports [1-9]`, `talkburst_sip_calls{kind="chat"} 1`,
		`talkburst_sip_requests_total{direction="received",method="REGISTER"} \d`, `talkburst_sip_responses_total{class="4xx",direction="sent",method="INVITE"} \d`)
	o.want("DELETE "+call, 204)
	bob.do("", "call_released")
	events.do("", `call_ended.*an operator has ended it`)
	o.want("GET "+call, 404, "no call")

	o.rewrite("sesame", "barley")
	o.want("POST /api/v1/reload", 204)
	events.do("", "closed")
	o.token = "barley"
	o.want("POST /api/v1/reload", 204) // the record is complete up to the last reload
	record := read(t, filepath.Join(filepath.Dir(o.path), "calls.jsonl"))
	if !regexp.MustCompile(`(?m)^{"version":1,"time":"[^"]+","event":"floor_released","call":"mcptt-session-\w+","kind":"prearranged","group":"sip:fire@example.org","user":"sip:alice@example.org","urgency":"normal","duration_ms":[\d.]+}$`).MatchString(record) {
		t.Errorf("the record lacks the first burst:\n%s", record)
	}

	for path, item := range o.description.Paths.Map() {
		for method, operation := range item.Operations() {
			if !o.used[operation] {
				t.Errorf("%s %s is described, and has not succeeded", method, path)
			}
			for _, o.token = range []string{"", "sesame"} {
				if operation.Security == nil {
					o.want(method+" "+strings.NewReplacer("{", "", "}", "").Replace(path), 401)
				} else {
					o.want(method+" "+path, 200)
				}
			}
		}
	}
}

func TestWithoutATokenTheAPIIsForLoopbackAlone(t *testing.T) {
	for _, listen := range []string{"0.0.0.0:8080", `":8080"`, "192.0.2.1:8080"} {
		want(t, 1, "config check "+write(t, "a.yaml", strings.Replace(operated, "127.0.0.1:0, token: sesame", listen, 1)), "line 3", "needs admin.token")
	}
	o := operate(t, strings.Replace(operated, ", token: sesame", "", 1))
	o.token = ""
	o.want("GET /api/v1/calls", 200)
	for _, headers := range [][]string{{"Host", "rebound.example"}, {"Sec-Fetch-Site", "cross-site"}, {"Origin", "http://other.example"}} {
		if status := o.send("POST /api/v1/reload", headers...).StatusCode; status != 401 {
			t.Errorf("with %q: %d", headers, status)
		}
	}
	for line, status := range map[string]int{"PUT /api/v1/calls": 405, "GET /api/v2/calls": 404, "GET /": 200} {
		if got := o.send(line).StatusCode; got != status {
			t.Errorf("%s: %d", line, got)
		}
	}
}

func TestAFullDiskLosesOnlyTheRecord(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs /dev/full")
	}
	o := operate(t, strings.Replace(operated, "calls.jsonl", "/dev/full", 1))
	alice, bob := user(t, "alice", o.sip), user(t, "bob", o.sip)
	o.do("", "cannot write the record.*no space")
	alice.do("call group fire", "floor_granted")
	bob.do("", "floor_taken")
	o.want("GET /metrics", 200, "talkburst_record_lines_lost_total [1-9]")
}
