package main

import (
	"strconv"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
)

func TestACallInTheGroupOfTheManualsDocument(t *testing.T) {
	_, document, _ := strings.Cut(read(t, "../../docs/group-documents.md"), "```xml\n")
	document, _, _ = strings.Cut(document, "```")
	server := serve(t, string(config.Example)+"group_documents: "+strconv.Quote(write(t, "harbour.xml", document)))
	alice, bob, carol, dave := user(t, "alice", server), user(t, "bob", server), user(t, "carol", server), user(t, "dave", server)
	carol.do("call group sip:harbour@example.org", `call_failed.*"status":403`)
	bob.do("call group sip:harbour@example.org", "floor_granted")
	alice.do("", `floor_taken.*"talker":"sip:bob@example.org"`)
	dave.do("", "floor_taken")
	dave.do("press", `floor_denied.*"cause":5`)
	alice.do("press 9", "floor_granted")
	bob.do("", `floor_revoked.*"cause":4`)
}
