package scenario

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
)

func TestMistakesGiveFileAndLine(t *testing.T) {
	for line, want := range map[string]string{
		"alise press":                              `unknown user or keyword "alise"; the nearest is "alice"`,
		"Alice press":                              "letter case matters",
		"alice, bob press":                         "commas and no spaces",
		"alice expect no INVITE Emergency=true":    `the nearest is "emergency", and letter case matters`,
		"alice expect no Deny cause=1#busy":        "not a number",
		"alice expect no Deny phrase=“busy”":       "straight double quotes",
		"note":                                     "write: note TEXT",
		"alice pres":                               `the nearest is "press"`,
		"alice press 256":                          "from 0 to 255",
		"alice call fire":                          "write: call",
		"alice expect granted":                     `the nearest is "Granted"`,
		"alice expect 200/INVTE":                   "unknown message",
		"alice expect Taken taker=bob":             `the nearest is "talker"`,
		"alice expect Granted within 3":            "not a time",
		"alice expect Granted for 1s":              `unexpected "for"`,
		"alice expect no Granted within 1s":        `unexpected "within"`,
		"alice expect Idle after 2s within 1s":     "nothing can come",
		`alice expect Deny phrase="open`:           "not closed",
		"alice expect sent floor_idle":             "is not sent",
		"alice drop Request":                       `needs "sent" or "received"`,
		"alice drop sent Request 0 times":          "above zero",
		"alice delay sent Request":                 "write: delay TIME",
		"alice send floor 80c":                     "not bytes in hex",
		"alice send Deny cause=x":                  "not a number",
		"alice send Request ack=true":              "cannot ask for an Ack",
		"alice press\n| text":                      `belong after "send sip"`,
		"ua alice":                                 "declared already",
		"ua carol with no-queuing":                 `the nearest is "no-queueing"`,
		"server expect INVITE":                     "client NAME",
		"wait":                                     "not a time",
		"alice \x1b[2Jpress\nalice expect nothing": `a.txt:4: unknown message`,
	} {
		_, err := Parse("a.txt", []byte("# Title\nua alice bob\n"+line+"\nalice expect Idle"))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "a.txt:3: ") || !strings.Contains(got, want) || strings.Contains(got, "\x1b") {
			t.Errorf("%q: want line 3 and %q, got %v", line, want, err)
		}
	}
}

func TestAScenarioMustCheckSomething(t *testing.T) {
	if _, err := Parse("a.txt", []byte("ua alice\nalice press")); !strings.Contains(fmt.Sprint(err), "checks nothing") {
		t.Errorf("got %v", err)
	}
}

func TestAFileFromWindowsIsRead(t *testing.T) {
	s, err := Parse("a.txt", []byte("\ufeff# Title\r\nua\talice  bob\r\n\r\n  alice,bob expect Idle # both\r\n"))
	if err != nil || s.Title != "Title" || len(s.steps) != 2 || s.steps[1].text != "bob expect Idle" || s.steps[1].line != 4 {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestKeywordsTakeAnyCaseAndWordsAnySpace(t *testing.T) {
	s, err := Parse("a.txt", []byte("UA alice With TCP Pcmu\nNeeds Drafts\nNote\tan \"aside\nalice Try Call Group fire\nalice Press HIGH\nalice Talk Off\n"+
		"alice Drop Sent Request 2 Times\nalice Send RTP 80\n\ufeffalice\u2003Expect No Deny cause=1\u200b For\u00a01s\nWait 1s"))
	if err != nil || len(s.steps) != 8 || len(s.actors) != 1 || len(s.actors[0].options) != 2 || s.names[1].name != "fire" || !s.needsDrafts {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestValuesMatchHoweverTheyAreWritten(t *testing.T) {
	data, err := composeFloor(strings.Fields("Taken priority=010 indicator=0X1000 talker=sip:a@x"), new(Accounts))
	if err != nil {
		t.Fatal(err)
	}
	for field, want := range map[string]bool{
		"priority=10": true, "priority=010": true, "priority=8": false, "indicator=4096": true, "urgency=Emergency": true,
		"ack=FALSE": true, "talker=SIP:a@X": true, "talker=sip:A@x": false,
	} {
		if p, _, err := parsePattern([]string{"Taken", field}); err != nil || p.matches(trace.Read(session.Floor, data)[0], new(Accounts)) != want {
			t.Errorf("%s: want %v, got the opposite or %v", field, want, err)
		}
	}
}

func TestAccountsAreReadAsTheyWereMeant(t *testing.T) {
	const text = "server: ' TCP://127.0.0.1 '\r\ncodecs: ['pcmu ']\r\npriorities: {high: 0}\r\nusers:\r\n" +
		"- {name: 'a ', id: ' SIP:a@X', password: ' p', listen: '::1 '}\r\ngroups:\t[{id: 'sip:g@x ', members: [' a']}]\r\n"
	wide, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)
	for _, file := range []string{text, "\ufeff" + text, wide} {
		a, err := ParseAccounts(t.Context(), "a.yaml", []byte(file), "")
		if err != nil || a.server.String() != "tcp://127.0.0.1:5060" || a.users["a"].Password != " p" || a.resolve("g") != "sip:g@x" ||
			a.priority("high") != "0" || a.priority("preemptive") != "9" {
			t.Errorf("got %+v, %v", a, err)
		}
	}
}

func TestUTF16IsRead(t *testing.T) {
	file := []byte("\xff\xfe")
	for _, letter := range []byte("# Caf\xe9\nua a\na expect Idle") {
		file = append(file, letter, 0)
	}
	if s, err := Parse("a.txt", file); err != nil || s.Title != "Café" {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestMistakesInAccounts(t *testing.T) {
	_, err := ParseAccounts(t.Context(), "a.yaml", []byte("server: 127.0.0.1:0\nusers:\n- {id: alice}\n- {id: sip:b@x, aka_key: 00, impu: b}\ngroups: [{id: sip:b@y, members: [c]}]"), "")
	for _, want := range []string{"line 1: server", "line 3: users.0.id", "line 4: users.1.aka_key", "line 4: users.1.impu", "line 5: groups.0.name", "line 5: groups.0.members"} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q in %v", want, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("client a\nua b with tcp\nb call group g\nserver,b hold sent 2xx Via~x\nb send sip\n| x\nb send Taken talker=\"a\"\nb expect no voice for 1s")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("a.txt", []byte(text)); err != nil && !strings.HasPrefix(err.Error(), "a.txt:") {
			t.Errorf("no place in %v", err)
		}
	})
}
