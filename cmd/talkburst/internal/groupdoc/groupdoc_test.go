package groupdoc

import (
	"encoding/xml"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
)

// plain is a chat group with no warning. The tests put things in place of its comments.
const plain = `<group xmlns="urn:oma:xml:poc:list-service" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
 xmlns:x="urn:oma:xml:xdm:extensions" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0">
<list-service uri="sip:fire@example.org">
<list><entry uri="sip:alice@example.org"><!--alice--></entry>
<entry uri="sip:bob@other.example"/><!--list--></list>
<cp:ruleset><cp:rule id="all"><cp:conditions><is-list-member/></cp:conditions><cp:actions>` + mayStart + mayJoin + mayWatch + `</cp:actions></cp:rule>
<!--rule--></cp:ruleset>
` + clearMedia + clearFloor + `
<!--group--></list-service></group>`

const (
	mayStart    = `<allow-initiate-conference>true</allow-initiate-conference>`
	mayJoin     = `<join-handling>true</join-handling>`
	mayWatch    = `<g:on-network-allow-conference-state>true</g:on-network-allow-conference-state>`
	mayPeril    = `<g:allow-imminent-peril-call>true</g:allow-imminent-peril-call>`
	mayCall     = `<g:allow-MCPTT-emergency-call>true</g:allow-MCPTT-emergency-call>`
	mayAlert    = `<g:allow-MCPTT-emergency-alert>true</g:allow-MCPTT-emergency-alert>`
	clearMedia  = `<g:protect-media>false</g:protect-media>`
	clearFloor  = `<g:protect-floor-control-signalling>false</g:protect-floor-control-signalling>`
	prearranged = `<g:on-network-invite-members>true</g:on-network-invite-members><g:on-network-maximum-duration>PT1H</g:on-network-maximum-duration>`
)

var defaults = floorserver.Settings{Grace: time.Second, Inactivity: time.Minute}

func edit(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(plain) }
func inGroup(text string) string  { return edit("<!--group-->", text) }
func inAlice(text string) string  { return edit("<!--alice-->", text) }
func tag(name xml.Name, text string) string {
	return fmt.Sprintf("<g:%s>%s</g:%[1]s>", name.Local, text)
}

func withRule(conditions, actions string) string {
	return edit("<!--rule-->", `<cp:rule id="r"><cp:conditions>`+conditions+`</cp:conditions><cp:actions>`+actions+`</cp:actions></cp:rule>`)
}

func withService(enabler, media string) string {
	return inGroup(`<x:supported-services><x:service enabler="` + enabler + `"><x:group-media>` + media + `</x:group-media></x:service></x:supported-services>`)
}

type group = server.Group

func same(*group)        {}
func nobody(g *group)    { g.Members = nil }
func aliceOnly(g *group) { g.Members[0].ImminentPeril = true }
func bobOnly(g *group)   { g.Members[1].ImminentPeril = true }

var readings = map[string]struct {
	text    string
	change  func(*group)
	warning string
}{
	"absent elements": {plain, same, ""},
	"other prefixes":  {edit("<g:", "<mcpttgi:", "</g:", "</mcpttgi:", "xmlns:g=", "xmlns:mcpttgi="), same, ""},
	"stray spaces":    {"\r\n <?xml version='1.0' encoding='ISO-8859-1'?>" + edit(">false<", ">\r\n\tFalse <", `uri="`, `uri=" `, "\n", " \r\n"), same, ""},
	"pre-arranged":    {inGroup(prearranged), func(g *group) { g.Kind, g.MaxDuration = session.Prearranged, time.Hour }, ""},
	"without TNG3":    {inGroup(tag(elInviteMembers, "1")), func(g *group) { g.Kind = session.Prearranged }, "its calls have no limit"},
	"size":            {inGroup(tag(elMaxParticipants, "12")), func(g *group) { g.MaxParticipants = 12 }, ""},
	"cut-in":          {inGroup(tag(elCutIn, "true")), func(g *group) { g.Floor.CutIn, g.NoQueueing = true, true }, ""},
	"hang timer": {inGroup(prearranged + tag(elHangTimer, "PT1.5S")), func(g *group) {
		g.Kind, g.MaxDuration, g.Floor.Inactivity = session.Prearranged, time.Hour, 1500*time.Millisecond
	}, ""},
	"hang timer of a chat": {inGroup(tag(elHangTimer, "PT60S")), same, "<on-network-hang-timer>: it has no effect"},
	"long duration":        {inGroup(tag(elMaxDuration, "P0Y0M1DT2H3M4S")), func(g *group) { g.MaxDuration = 26*time.Hour + 184*time.Second }, ""},
	"TNG1": {inGroup(tag(elRequiredTimeout, "PT2M") + tag(elRequiredAction, "proceed")), func(g *group) {
		g.RequiredTimeout, g.ProceedWithoutRequired = 2*time.Minute, true
	}, ""},
	"another action": {inGroup(tag(elRequiredAction, "go")), same, "means abandon"},
	"one codec":      {inGroup(tag(elEncodings, `<g:encoding name="pcma"/>`)), func(g *group) { g.Codec = sdp.PCMA }, ""},
	"two codecs":     {inGroup(tag(elEncodings, `<g:encoding name="EVS"/><g:encoding name="AMR-WB"/>`)), func(g *group) { g.Codec = sdp.AMRWB }, "only AMR-WB"},

	"protection is absent": {edit(clearMedia, "", clearFloor, ""), func(g *group) { g.Protection = server.EndToEnd }, "<protect-media> is absent"},
	"protected":            {edit(">false<", ">true<"), func(g *group) { g.Protection = server.EndToEnd }, ""},
	"protected voice":      {edit(clearMedia, tag(elProtectMedia, "true")), func(g *group) { g.Protection = server.EndToEnd }, "protects floor control"},
	"protected floor":      {edit(clearFloor, ""), func(g *group) { g.Protection = server.Required }, "SRTP for voice too"},

	"disabled":          {edit("<!--group-->", "<g:on-network-disabled/>", mayJoin, ""), nobody, "line 9: <on-network-disabled>: it allows no MCPTT calls"},
	"preconfigured":     {inGroup(tag(elPreconfigured, "true")), nobody, "no MCPTT calls"},
	"not preconfigured": {inGroup(tag(elPreconfigured, "false")), same, ""},
	"speech":            {withService(mcpttEnabler, "<g:mcptt-speech/>"), same, ""},
	"no speech":         {withService(mcpttEnabler, ""), nobody, "<supported-services>"},
	"video alone":       {withService("urn:urn-7:3gpp-service.ims.icsi.mcvideo", "<g:video/>"), nobody, "<supported-services>"},

	"a quorum":       {inGroup(tag(elMinToStart, "2")), same, "may start with fewer"},
	"a quorum of 1":  {inGroup(tag(elMinToStart, "1")), same, ""},
	"affiliations":   {inGroup(tag(elMinAffiliated, "3")), same, "may start with fewer"},
	"group priority": {inGroup(tag(elGroupPriority, "3")), same, "no effect"},
	"multi-talker":   {inGroup(tag(elMultiTalker, "true")), same, "one talker"},
	"unknown":        {inGroup("<g:weather>fine</g:weather><g:weather/>"), same, "<weather>: the server does not know it"},
	"irrelevant":     {inGroup("<display-name>Fire</display-name><g:off-network-hang-timer>PT1S</g:off-network-hang-timer>"), same, ""},

	"a member": {inAlice(tag(elUserPriority, "255") + tag(elParticipantType, " dispatcher ") + "<g:on-network-required/><g:on-network-recvonly/>"), func(g *group) {
		m := &g.Members[0]
		m.Priority, m.Type, m.Required, m.ReceiveOnly = 255, "dispatcher", true, true
	}, ""},
	"may join in":        {inAlice("<g:multi-talker-allowed/>"), func(g *group) { g.Members[0].NoMultiTalker = false }, "one talker"},
	"must be affiliated": {inAlice("<g:on-network-affiliation-to-group-required/>"), same, "does not check it"},

	"every urgent right": {withRule(`<cp:identity><cp:one id="sip:alice@EXAMPLE.org"/></cp:identity>`, mayCall+mayAlert+mayPeril), func(g *group) {
		g.Members[0].Emergency, g.Members[0].ImminentPeril = true, true
	}, ""},
	"no alert": {withRule("", mayCall+mayPeril), each(func(m *server.Member) { m.Emergency, m.ImminentPeril, m.Withheld = true, true, server.MayAlert }), ""},
	"an alert alone": {withRule("", mayAlert), each(func(m *server.Member) {
		m.Emergency, m.Withheld = true, server.MayDeclareEmergency|server.MayDeclarePeril
	}), ""},
	"no list":             {edit(mayWatch, ""), each(func(m *server.Member) { m.Withheld = server.MayWatch }), ""},
	"no start":            {edit(mayStart, ""), each(func(m *server.Member) { m.Withheld = server.MayStart }), ""},
	"no joining":          {edit(mayJoin, ""), each(func(m *server.Member) { m.Withheld = server.MayJoin }), "no rule lets sip:alice@example.org and 1 more"},
	"false takes none":    {withRule("", "<join-handling>false</join-handling>"+tag(elImminentPeril, "false")), same, ""},
	"a domain":            {withRule(`<cp:identity><cp:many domain="Other.example"/></cp:identity>`, mayPeril), bobOnly, ""},
	"all but one":         {withRule(`<cp:identity><cp:many><cp:except id="sip:alice@example.org"/></cp:many></cp:identity>`, mayPeril), bobOnly, ""},
	"all but a domain":    {withRule(`<cp:identity><cp:many><cp:except domain="other.example"/></cp:many></cp:identity>`, mayPeril), aliceOnly, ""},
	"every condition":     {withRule(`<is-list-member/><cp:identity><cp:one id="sip:eve@example.org"/></cp:identity>`, mayPeril), same, ""},
	"a strange condition": {withRule(`<cp:validity><cp:from>2020-01-01T00:00:00Z</cp:from></cp:validity>`, mayPeril), same, "<validity>: the server cannot test"},
}

func TestReadings(t *testing.T) {
	for name, c := range readings {
		want := group{ID: "sip:fire@example.org", Kind: session.Chat, Protection: server.Optional, Floor: defaults, Members: []server.Member{
			{User: "sip:alice@example.org", NoMultiTalker: true}, {User: "sip:bob@other.example", NoMultiTalker: true},
		}}
		want.Floor.MaxTalkers = 1
		c.change(&want)
		d, mistakes := Parse([]byte(c.text), defaults)
		if !reflect.DeepEqual(d.Group, want) {
			t.Errorf("%s: want %+v, got %+v, %v", name, want, d.Group, mistakes)
		}
		if len(d.Warnings) != min(1, len(c.warning)) || !strings.Contains(fmt.Sprint(d.Warnings), c.warning) {
			t.Errorf("%s: want the warning %q, got %v", name, c.warning, d.Warnings)
		}
	}
}

func nested(depth int) string {
	return inGroup(strings.Repeat("<a>", depth-2) + strings.Repeat("</a>", depth-2))
}

var mistaken = [][2]string{
	{"", "one root element"},
	{plain + plain, "one root element"},
	{plain[:len(plain)-3], "line 9: not valid XML"},
	{"<!DOCTYPE group>" + plain, "DOCTYPE"},
	{"<?xml version='1.0' encoding='windows-1252'?>" + inAlice(tag(elParticipantType, "é")), "save the file as UTF-8"},
	{nested(maxDepth + 1), "more than 32 deep"},
	{edit(`<entry uri`, `<entry uri="sip:eve@example.org" uri`), "uri twice"},
	{edit(listService, "urn:other"), "<group>: a group document begins with"},
	{`<group xmlns="` + listService + `"/>`, "no <list-service>"},
	{edit("</group>", "<list-service/></group>"), "<list-service>: it is set already, on line 3"},
	{edit(` uri="sip:fire@example.org"`, ""), "line 3: <list-service>: its uri attribute is missing"},
	{inGroup(clearMedia), "line 9: <protect-media>: it is set already, on line 8"},
	{inGroup(tag(elInviteMembers, "")), `"" is neither true nor false`},
	{inGroup(tag(elMaxParticipants, "0")), "not a whole number from 2"},
	{inGroup(tag(elDisabled, "false")), "its presence alone counts"},
	{inGroup(tag(elEncodings, `<g:encoding name="EVS"/>`)), "no <encoding> whose name"},
	{inGroup("<g:on-network-temporary/>"), "cannot read regrouping"},
	{inGroup("<g:on-network-recvonly/>"), "does not belong in <list-service>"},
	{inAlice("<on-network-recvonly/>"), `line 4: <on-network-recvonly>: its namespace is "urn:oma:xml:poc:list-service"`},
	{inAlice("<undeclared:on-network-recvonly/>"), `its namespace is "undeclared"`},
	{inAlice("<g:on-network-recv-only/>"), "the nearest known element is <on-network-recvonly>"},
	{inAlice(tag(elUserPriority, "256")), "not a whole number from 0 to 255"},
	{inAlice("recvonly"), "<entry>: it cannot hold text"},
	{edit("<!--list-->", `<external anchor="other"/>`), "fetches no other list"},
	{edit("cp:conditions", "cp:if"), "<if>: a rule holds only"},
	{withRule(`<cp:identity><cp:many domian="other.example"/></cp:identity>`, mayPeril), "no other attribute than domain"},
	{withRule(`<cp:identity><cp:many><cp:except id="alice"/></cp:many></cp:identity>`, mayPeril), `<except>: its id, "alice", is not a URI`},
	{withRule(`<cp:identity><cp:many><cp:but id="sip:alice@example.org"/></cp:many></cp:identity>`, mayPeril), "<but>: <many> holds only <except>"},
}

func TestMistakes(t *testing.T) {
	cases := append([][2]string{{plain + strings.Repeat(" ", MaxSize), "larger than 4 MiB"}}, mistaken...)
	for _, text := range []string{"30", "30s", "P", "PT", "P1DT", "PT0S", "-PT1S", "P1M", "P1Y", "PT1S1M", "PT1.5M", "PT99999999999999999999H"} {
		cases = append(cases, [2]string{inGroup(tag(elMaxDuration, text)), fmt.Sprintf("<on-network-maximum-duration>: %q is not a time", text)})
	}
	for _, c := range cases {
		if d, mistakes := Parse([]byte(c[0]), defaults); !strings.Contains(fmt.Sprint(mistakes), c[1]) || d.Group.ID != "" {
			t.Errorf("want %q and no group, got %v and %+v", c[1], mistakes, d.Group)
		}
	}
	if _, mistakes := Parse([]byte(nested(maxDepth)), defaults); mistakes != nil {
		t.Errorf("the greatest depth gave %v", mistakes)
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range readings {
		f.Add(c.text)
	}
	for _, c := range mistaken {
		f.Add(c[0])
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, mistakes := Parse([]byte(text), defaults)
		for _, n := range append(mistakes, d.Warnings...) {
			if n.line < 1 || n.line > 1+strings.Count(text, "\n") {
				t.Fatalf("no such line: %v", n)
			}
		}
		g := d.Group
		if (g.ID == "") != (len(mistakes) > 0) || min(g.MaxDuration, g.RequiredTimeout, g.Floor.Inactivity) < 0 {
			t.Fatalf("got %+v with %v", g, mistakes)
		}
		needs := func(given bool, names ...xml.Name) {
			for _, name := range names {
				if given && !strings.Contains(text, name.Local) {
					t.Fatalf("without <%s>, got %+v", name.Local, g)
				}
			}
		}
		needs(g.Kind == session.Prearranged, elInviteMembers)
		needs(g.Protection == server.Optional, elProtectMedia, elProtectFloor)
		for _, m := range g.Members {
			needs(m.Withheld&server.MayStart == 0, elInitiate)
			needs(m.Withheld&server.MayJoin == 0, elJoin)
			needs(m.Withheld&server.MayWatch == 0, elConferenceState)
			needs(m.Emergency && m.Withheld&server.MayDeclareEmergency == 0, elEmergencyCall)
			needs(m.Emergency && m.Withheld&server.MayAlert == 0, elEmergencyAlert)
			needs(m.ImminentPeril, elImminentPeril)
			needs(m.Priority > 0, elUserPriority)
		}
	})
}

func each(change func(*server.Member)) func(*group) {
	return func(g *group) {
		for i := range g.Members {
			change(&g.Members[i])
		}
	}
}
