package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

func parse(t *testing.T, text string) Loaded {
	t.Helper()
	loaded, err := Parse("/etc/talkburst/a.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return loaded
}

func TestTheExampleIsValidWithItsCommentedSettingsToo(t *testing.T) {
	if loaded := parse(t, string(Example)); len(loaded.Server.Users) != 4 || loaded.Warnings != nil {
		t.Errorf("got %+v", loaded)
	}
	cfg := parse(t, regexp.MustCompile(`(?m)^( *)# (\w+: )`).ReplaceAllString(string(Example), "$1$2")).Server
	if cfg.State != "/etc/talkburst/talkburst.db" || len(cfg.Trusted) != 1 || cfg.SessionExpires != 30*time.Minute {
		t.Errorf("got %+v", cfg)
	}
}

func TestHowAFileWasSavedMakesNoDifference(t *testing.T) {
	if got := parse(t, "\ufeff"+strings.ReplaceAll(string(Example), "\n", "\r\n")); !reflect.DeepEqual(got, parse(t, string(Example))) {
		t.Errorf("got %+v", got)
	}
}

const small = `sip: {listen: udp://127.0.0.1:5060, identity: sip:mcptt@example.org}
users:
  - {id: sip:alice@example.org, password: 0123}
  - {id: sip:bob@example.org, strict: false}
`

func TestDefaultsAndInheritance(t *testing.T) {
	cfg := parse(t, small+`strict: true
floor: {grace: 1s, stop_talking: 10s}
groups: [{id: sip:fire@example.org, floor: {grace: 2s}, members: [{user: sip:alice@example.org}]}]`).Server
	alice, g := cfg.Users[0], cfg.Groups[0]
	if alice.Password != "0123" || !alice.Strict || cfg.Users[1].Strict || g.NoQueueing || g.Members[0].Priority != 1 ||
		g.Floor.Grace != 2*time.Second || g.Floor.StopTalking != 10*time.Second {
		t.Errorf("got %+v", cfg)
	}
}

func TestMistakesGiveTheirLineAndCause(t *testing.T) {
	const group = "groups:\n  - id: sip:fire@example.org\n    "
	for text, want := range map[string]string{
		"# caf\xe9":                                                    "line 5: the text is not UTF-8",
		"strict:\u00a0true\nstate: a":                                  "line 5: a no-break or invisible space",
		"floor: {grace:\u00a01s}":                                      "line 5: a no-break or invisible space",
		"state: a\u00a0# a comment":                                    "line 5: state: a no-break or invisible space",
		"flor: {}":                                                     `line 5: unknown key "flor"; the nearest known key is "floor"`,
		group + "queuing: true":                                        `line 7: groups.0: unknown key "queuing"; the nearest known key is "queueing"`,
		"floor: {grace: 3}":                                            `line 5: floor.grace: "3" is not a time`,
		"floor: {end_of_media: 7s}":                                    "line 5: floor: T1 (end of media) is 7s",
		"floor: {grant_repeat: 2s}":                                    "would last 6s or more",
		"media: {ports: 30000-20000}":                                  "line 5: media.ports",
		"users: []":                                                    "line 5: users: it is set already, on line 2",
		"  - {id: sip:alice@EXAMPLE.org}":                              "line 5: users.2.id",
		"\tstrict: true":                                               "line ",
		group + "kind: broadcast":                                      `line 7: groups.0.kind: "broadcast" is not one of: prearranged, chat`,
		group + "members: [{user: sip:eve@x}]":                         "line 7: groups.0.members.0.user",
		group + "members: [{user: a, priority: 256}]":                  "not a whole number from 0 to 255",
		group + "max_talkers: 17":                                      "1 to 16 talkers",
		group + "multicast: 192.0.2.1:9":                               "line 7: groups.0.multicast: 192.0.2.1:9 is not a multicast address",
		group + "constituents: [sip:a@x, sip:b@x]":                     `line 7: groups.0.constituents.0: "sip:a@x" is neither a group of this server nor`,
		"floor: {rules: [{type: chief}]}":                              "line 5: floor.rules.0: the rule does nothing",
		"floor: {rules: [{outcome: grant}]}":                           `"grant" is not one of: override, revoke, queue, reject`,
		"peers: [{id: sip:mcptt@b.example}]":                           "line 5: peers.0.password: it is missing",
		"calls: {resource_priority: {emergency: high}}":                `line 5: calls.resource_priority.emergency: "high" is not a namespace`,
		"tokens: {key_set: /nonexistent/talkburst.jwks}":               "line 5: tokens.key_set",
		"cluster: {node: a, etcd: [127.0.0.1:2379]}":                   "line 5: cluster.etcd.0: it is not a URL",
		"cluster: {etcd: [http://127.0.0.1:2379]}":                     "line 5: cluster.node",
		"cluster: {node: a, etcd: [http://127.0.0.1:2379], lease: 1s}": "line 5: cluster.lease",
	} {
		if _, err := Parse("a.yaml", []byte(small+text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: want %q, got %v", text, want, err)
		}
	}
}
