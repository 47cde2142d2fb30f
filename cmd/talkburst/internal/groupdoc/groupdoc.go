// Package groupdoc reads a group document of TS 24.481 into a group of the server.
package groupdoc

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"math"
	"slices"
	"strings"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
)

// Note is a mistake or a warning, with its place.
type Note struct {
	line          int
	element, text string
}

func (n Note) String() string {
	if n.element == "" {
		return fmt.Sprintf("line %d: %s", n.line, n.text)
	}
	return fmt.Sprintf("line %d: <%s>: %s", n.line, n.element, n.text)
}

// Document is a group document that has been read.
type Document struct {
	Group server.Group
	// Warnings name what the server does otherwise than the document says.
	Warnings []Note

	service *element
	entries []*element
}

// Locate places a mistake that the server has found at a path within the group, such as "members.2.user".
func (d Document) Locate(path string, err error) Note {
	var i int
	if _, scanErr := fmt.Sscanf(path, "members.%d.", &i); scanErr == nil && i < len(d.entries) {
		return d.entries[i].note(err.Error())
	}
	return d.service.note(err.Error())
}

// Parse reads UTF-8 text. The floor settings hold where the document is silent. With any mistake, there is no group.
func Parse(text []byte, floor floorserver.Settings) (d Document, mistakes []Note) {
	root, mistake := parseTree(text)
	if root == nil {
		return Document{}, []Note{mistake}
	}
	if root.name != elGroup {
		return Document{}, []Note{root.note("a group document begins with <group> in the namespace " + listService)}
	}
	r := &reader{warned: map[Note]bool{}}
	if d.service = r.one(root, elListService); d.service == nil {
		r.fail(root, "it has no <list-service>")
	} else {
		r.group(&d, floor)
	}
	r.leftovers(root)
	for _, notes := range [][]Note{r.mistakes, r.warnings} {
		slices.SortStableFunc(notes, func(a, b Note) int { return cmp.Compare(a.line, b.line) })
	}
	if len(r.mistakes) > 0 {
		return Document{}, r.mistakes
	}
	d.Warnings = r.warnings
	return d, nil
}

func (r *reader) group(d *Document, floor floorserver.Settings) {
	s, g := d.service, &d.Group
	*g = server.Group{
		ID: r.attribute(s, "uri"), Kind: session.Chat, Floor: floor, Protection: r.protection(s), Codec: r.codec(r.one(s, elEncodings)),
		MaxParticipants: r.number(r.one(s, elMaxParticipants), 2, math.MaxInt32),
	}
	if r.boolean(r.one(s, elInviteMembers), false) {
		g.Kind = session.Prearranged
	}
	g.Floor.MaxTalkers, g.Floor.CutIn = 1, r.boolean(r.one(s, elCutIn), false)
	g.NoQueueing = g.Floor.CutIn
	r.timers(s, g)
	r.unsupported(s)
	entries, rules := r.entries(r.one(s, elList)), r.rules(r.one(s, elRuleset))
	members := make([]server.Member, len(entries))
	for i, entry := range entries {
		members[i] = r.member(entry)
	}
	// A group without calls stays, with no members, so that nothing else can take its ID.
	if e := r.barsCalls(s); e != nil {
		r.warn(e, "it allows no MCPTT calls, so the group has no members")
		return
	}
	if len(entries) == 0 {
		r.warn(s, "the group has no members")
	}
	r.grant(rules, g.Kind, entries, members)
	g.Members, d.entries = members, entries
}

func (r *reader) attribute(e *element, name string) string {
	if e.attributes[name] == "" {
		r.fail(e, "its %s attribute is missing", name)
	}
	return e.attributes[name]
}

// protection takes protected media for media under the group's key, as TS 33.180 does.
func (r *reader) protection(s *element) server.Protection {
	media, floor := r.one(s, elProtectMedia), r.one(s, elProtectFloor)
	protectMedia, protectFloor := r.boolean(media, true), r.boolean(floor, true)
	switch {
	case media == nil:
		r.warn(s, "<%s> is absent, which means true: every client needs the group key", elProtectMedia.Local)
	case protectMedia && !protectFloor:
		r.warn(floor, "the server protects floor control whenever it protects voice")
	case !protectMedia && protectFloor:
		r.warn(media, "<%s> is true or absent, and the server then demands SRTP for voice too", elProtectFloor.Local)
	}
	switch {
	case protectMedia:
		return server.EndToEnd
	case protectFloor:
		return server.Required
	}
	return server.Optional
}

func (r *reader) codec(list *element) sdp.Codec {
	encodings := list.all(elEncoding)
	for _, e := range encodings {
		if codec, ok := sdp.ParseCodec(e.attributes["name"]); ok {
			if len(encodings) > 1 {
				r.warn(list, "a group has one codec, so only %s is allowed", codec)
			}
			return codec
		}
	}
	if list != nil {
		r.fail(list, "it has no <encoding> whose name is AMR-WB, PCMU or PCMA")
	}
	return ""
}

func (r *reader) timers(s *element, g *server.Group) {
	hang := r.one(s, elHangTimer)
	if g.Floor.Inactivity = cmp.Or(r.duration(hang), g.Floor.Inactivity); hang != nil && g.Kind == session.Chat {
		r.warn(hang, "it has no effect, since an idle chat call does not end")
	}
	if g.MaxDuration = r.duration(r.one(s, elMaxDuration)); g.MaxDuration == 0 && g.Kind == session.Prearranged {
		r.warn(s, "a pre-arranged group should have <%s>: its calls have no limit", elMaxDuration.Local)
	}
	g.RequiredTimeout = r.duration(r.one(s, elRequiredTimeout))
	action := r.one(s, elRequiredAction)
	word := r.text(action)
	if g.ProceedWithoutRequired = word == "proceed"; action != nil && word != "proceed" && word != "abandon" {
		r.warn(action, "%q is not proceed, and so means abandon", word)
	}
}

// unsupported reports the settings that the server has no counterpart for.
func (r *reader) unsupported(s *element) {
	for _, name := range []xml.Name{elMinToStart, elMinAffiliated} {
		if e := r.one(s, name); r.number(e, 0, math.MaxInt32) > 1 {
			r.warn(e, "the server does not count members, so a call may start with fewer")
		}
	}
	if e := r.one(s, elGroupPriority); r.number(e, 0, math.MaxUint8) > 0 {
		r.warn(e, "it has no effect, since the server ranks no group above another")
	}
	if e := r.one(s, elMultiTalker); r.boolean(e, false) {
		r.warn(e, oneTalker)
	}
	for _, e := range slices.Concat(s.all(elTemporary), s.all(elRegrouped)) {
		e.dismiss()
		r.fail(e, "the server cannot read regrouping from a document: use constituents in the configuration")
	}
}

const oneTalker = "it has no effect, since a group from a document has one talker at a time"

// barsCalls returns the element that forbids calls, if there is one.
func (r *reader) barsCalls(s *element) (bar *element) {
	if services := r.one(s, elServices); services != nil && !offersSpeech(services) {
		bar = services
	}
	if e := r.one(s, elPreconfigured); r.boolean(e, false) {
		bar = e
	}
	if e := r.one(s, elDisabled); r.flag(e) {
		bar = e
	}
	return bar
}

func offersSpeech(services *element) (speech bool) {
	for _, service := range services.all(elService) {
		if !strings.EqualFold(service.attributes["enabler"], mcpttEnabler) {
			service.dismiss() // what it holds is another service's
			continue
		}
		media := service.all(elGroupMedia)
		speech = speech || len(media) == 0
		for _, m := range media {
			speech = len(m.all(elSpeech)) > 0 || speech
		}
	}
	return speech
}

func (r *reader) entries(list *element) []*element {
	for _, e := range slices.Concat(list.all(elExternal), list.all(elEntryRef)) {
		r.fail(e, "the server fetches no other list: give each member an <entry>")
	}
	return list.all(elEntry)
}

func (r *reader) member(entry *element) server.Member {
	if e := r.one(entry, elAffiliationRequired); r.flag(e) {
		r.warn(e, "the server does not check it, so a call may start while the member is not affiliated")
	}
	multiTalker := r.one(entry, elMultiTalkerAllowed)
	if multiTalker != nil {
		r.warn(multiTalker, oneTalker)
	}
	return server.Member{
		User: r.attribute(entry, "uri"), Priority: uint8(r.number(r.one(entry, elUserPriority), 0, math.MaxUint8)),
		Type: r.text(r.one(entry, elParticipantType)), Required: r.flag(r.one(entry, elRequired)),
		ReceiveOnly: r.flag(r.one(entry, elReceiveOnly)), NoMultiTalker: !r.flag(multiTalker),
	}
}
