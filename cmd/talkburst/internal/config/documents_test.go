package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/groupdoc"
)

const document = `<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service" xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0">
<list-service uri="sip:fire@example.org"><list>
<entry uri="sip:alice@example.org"/>
<entry uri="sip:bob@example.org"/>
</list><cp:ruleset><cp:rule id="all"><cp:actions><join-handling>true</join-handling>
<g:on-network-allow-conference-state>true</g:on-network-allow-conference-state></cp:actions></cp:rule></cp:ruleset>
</list-service></group>
`

func documentOf(group string) string { return strings.Replace(document, "fire", group, 1) }

// loadWith loads a configuration from a folder of files, and leaves the folder out of the messages.
func loadWith(t *testing.T, text string, files map[string]string) (loaded Loaded, messages string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "site [1]")
	files["a.yaml"] = small + text
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	loaded, err := Load(filepath.Join(dir, "a.yaml"))
	messages = "warnings: " + strings.Join(loaded.Warnings, "\n")
	if err != nil {
		messages = err.Error()
	}
	return loaded, strings.ReplaceAll(messages, dir+string(filepath.Separator), "")
}

func TestDocumentsFollowTheFilesOwnGroups(t *testing.T) {
	loaded, messages := loadWith(t, "floor: {grace: 1s}\ngroups: [{id: sip:own@example.org}]\ngroup_documents: [g/b.xml, g/*.xml, 'c[1].xml']",
		map[string]string{"g/a.xml": documentOf("a"), "g/b.xml": documentOf("b"), "g/._a.xml": "junk", "c[1].xml": documentOf("c")})
	var got []string
	for _, g := range loaded.Server.Groups {
		if got = append(got, strings.TrimSuffix(g.ID, "@example.org")); g.Floor.Grace != time.Second {
			t.Errorf("%s has not inherited the floor section", g.ID)
		}
	}
	if fmt.Sprint(got) != "[sip:own sip:b sip:a sip:c]" || !strings.HasPrefix(messages, "warnings: ") ||
		!strings.Contains(messages, "group_documents.2: c[1].xml: line 3: <list-service>: <protect-media> is absent") {
		t.Errorf("got %v and %s", got, messages)
	}
}

func TestHowADocumentWasSavedMakesNoDifference(t *testing.T) {
	wide := func(order unicode.Endianness) string {
		text, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(strings.Replace(document, "UTF-8", "UTF-16", 1))
		return text
	}
	want, wantMessages := loadWith(t, "group_documents: g.xml", map[string]string{"g.xml": document})
	for _, text := range []string{"\ufeff" + strings.ReplaceAll(document, "\n", " \r\n"), wide(unicode.LittleEndian), wide(unicode.BigEndian)} {
		got, messages := loadWith(t, "group_documents: g.xml", map[string]string{"g.xml": text})
		if len(got.Server.Groups) != 1 || !reflect.DeepEqual(got.Server.Groups, want.Server.Groups) || messages != wantMessages {
			t.Errorf("%q: got %+v and %s", text[:8], got.Server.Groups, messages)
		}
	}
}

func TestMistakesInDocumentsNameTheirFile(t *testing.T) {
	for _, c := range []struct{ patterns, text, want string }{
		{"g.xml", strings.Replace(document, "bob", "eve", 1), `0: g.xml: line 5: <entry>: "sip:eve@example.org" is not among the users`},
		{"g.xml", strings.Replace(document, "bob", "alice", 1), "0: g.xml: line 5: <entry>: sip:alice@example.org is a member twice"},
		{"[d/f.xml, g.xml]", document, "1: g.xml: line 3: <list-service>: sip:fire@example.org is already a group"},
		{"g.xml\ngroups: [{id: sip:fire@example.org}]", strings.Replace(document, "</list>", "</list><g:on-network-disabled/>", 1), "0: g.xml: line 3: <list-service>: sip:fire@example.org is already a group"},
		{"g.xml", "<group>\n<", "0: g.xml: line 2: not valid XML"},
		{"g.xml", "\ncaf\xe9", "0: g.xml: line 2: the text is not UTF-8"},
		{"g.xml", strings.Repeat(" ", groupdoc.MaxSize+1), "0: g.xml is larger than 4 MiB"},
		{"h.xml", "", "0: no file matches h.xml"},
		{"[d/f.xml, '*.txt']", "", "1: no file matches *.txt"},
		{"d", "", "0: d is not a file"},
		{"'[a'", "", `0: "[a": syntax error in pattern`},
		{"' '", "", "0: the entry is empty"},
	} {
		_, got := loadWith(t, "group_documents: "+c.patterns, map[string]string{"g.xml": c.text, "d/f.xml": document})
		if want := "a.yaml: line 5: group_documents." + c.want; !strings.HasPrefix(got, want) {
			t.Errorf("want %q, got %q", want, got)
		}
	}
}
