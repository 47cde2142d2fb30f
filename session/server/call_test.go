package server

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
)

func strict(cfg *Config) {
	for i := range cfg.Users {
		cfg.Users[i].Strict = true
	}
}

func TestOfferAndAnswer(t *testing.T) {
	for _, tc := range []struct {
		name, offer, answer, first string
		strict                     bool
	}{
		{"the grant is in the 200", allParams, "mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_ssrc=N", "", false},
		{"without mc_granted it is a message", "mc_implicit_request", "mc_implicit_request;mc_ssrc=N", "Granted duration=30 priority=0", false},
		{"the INVITE is a request without the parameter", "", "mc_ssrc=N", "Granted", false},
		{"the draft's spelling and a lower priority", "mc_queuing;mc_priority=2;mc_granted", "mc_queuing;mc_priority=2;mc_granted;mc_ssrc=N", "", false},
		{"strict needs the parameter", "mc_queuing;mc_granted", "mc_queuing", "Idle", true},
		{"strict with the parameter", "mc_implicit_request", "mc_implicit_request;mc_ssrc=N", "Granted", true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			l := start(t, func(cfg *Config) {
				if tc.strict {
					strict(cfg)
				}
			})
			alice, bob := l.phone("alice"), l.phone("bob")
			invite := alice.callFire(tc.offer)
			offer := bob.invited().Has("isfocus", "+g.3gpp.mcptt", "Answer-Mode: Auto\r", "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt",
				"<session-type>prearranged<", `<mcptt-request-uri type="Normal"><mcpttURI>`+id("bob"), `<mcptt-calling-user-id type="Normal"><mcpttURI>`+id("alice"),
				`<mcptt-calling-group-id type="Normal"><mcpttURI>`+fire, " udp MCPTT", "mc_queueing", "mc_priority=9", "!mc_granted", "!mc_implicit")
			if strings.Contains(offer.Text, "mc_queuing") == tc.strict {
				t.Errorf("the draft's spelling in the offer: %s", offer.Find(`fmtp:MCPTT (.*)`))
			}
			bob.accept(offer, pcmu, listener)
			ok := alice.answered(invite)
			ssrc := ok.Find(`mc_ssrc=(\d+)`)
			if got, want := ok.Find(`a=fmtp:MCPTT (.*)\r`), strings.Replace(tc.answer, "=N", "="+ssrc, 1); got != want {
				t.Errorf("the answer has %q, want %q", got, want)
			}
			if tc.first != "" {
				alice.Floor.Floor(tc.first)
			}
			alice.Floor.Quiet()
			if tc.first == "Idle" {
				bob.Floor.Floor("Idle")
			} else if taken := bob.Floor.Floor("Taken audio_ssrc=" + ssrc); taken.Priority.Present == tc.strict {
				t.Errorf("the priority in %v", taken)
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Groups[1].Codec = "AMR-WB" })
	alice, erin := l.phone("alice"), l.phone("erin")
	sdp := alice.SDP(pcmu, allParams)
	for _, tc := range []struct {
		from               *phone
		uri, headers, body string
		status             int
		cause              string
	}{
		{alice, psi, "", groupBody("prearranged", id("nothing"), sdp, ""), 404, `"113 group document does not exist"`},
		{erin, psi, "", groupBody("prearranged", fire, sdp, ""), 403, `"116 `},
		{alice, psi, "", groupBody("chat", fire, sdp, ""), 404, `"117 `},
		{alice, psi, "", groupBody("prearranged", ops, sdp, ""), 404, `"118 `},
		{alice, psi, "", groupBody("prearranged", fire, sdp, ""), 480, "no other member"},
		{alice, psi, "", groupBody("chat", ops, sdp, ""), 488, "the group needs AMR-WB"},
		{alice, psi, "", groupBody("first-to-answer", fire, sdp, ""), 403, "unsupported session-type first-to-answer"},
		{alice, psi, "", privateBody(sdp), 403, `"145 `},
		{alice, psi, "", privateBody(sdp, id("bob"), id("erin")), 403, `"145 `},
		{alice, psi, "", privateBody(sdp, id("bob")), 480, "sip:bob@example.org is not registered"},
		{alice, psi, "", privateBody(sdp, id("nobody")), 404, "no user or group"},
		{alice, psi, "Priv-Answer-Mode: Auto", privateBody(sdp, id("erin")), 403, `"143 `},
		{alice, "sip:mcptt-session-over@127.0.0.1", "", sdp, 404, `"137 `},
		{alice, id("erin"), "", alice.SDP("18", "-"), 488, "no RTP/AVP audio stream"},
		{alice, id("erin"), "", "", 488, "no SDP"},
		{alice, id("erin"), "Session-Expires: 30", sdp, 422, "Min-SE: 90"},
		{alice, id("erin"), "Require: precondition", sdp, 420, "Unsupported: precondition"},
		{alice, id("erin"), "", "v=0\nnonsense", 400, "malformed SDP"},
		{alice, id("erin"), "", alice.SDP(pcmu, "mc_priority=300"), 400, "mc_priority=300"},
		{alice, psi, "", strings.TrimSuffix(privateBody(sdp, id("erin")), "--cut--\n"), 400, "closing boundary"},
		{alice, psi, "", rig.Multipart("application/sdp", sdp, rig.InfoType, "<mcpttinfo><mcptt-Params>"), 400, "mcptt-info+xml"},
	} {
		tc.from.Response(tc.from.invite(tc.uri, tc.headers, tc.body), tc.status).Has(tc.cause)
	}
	erin.Quiet()
	if l.settle(); len(l.calls) > 0 || l.clock.Pending() != 1 {
		t.Errorf("the refusals left %d calls and %d timers", len(l.calls), l.clock.Pending()-1)
	}
}

func TestNobodyCallsUnauthenticated(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Users[3].Password = "" })
	alice, bob := l.phone("alice"), l.phone("bob")
	sdp := alice.SDP(pcmu, allParams)
	try := func(method, from, headers string, status int) rig.Message {
		t.Helper()
		if method == "REGISTER" {
			return alice.Dial(id(from), id(from)).Do(method, headers, "", status)
		}
		return alice.Dial(id(from), id("bob")).Do(method, headers, sdp, status)
	}
	for _, method := range []string{"INVITE", "REGISTER", "PUBLISH", "SUBSCRIBE"} {
		try(method, "alice", "", 401).Has(`realm="example.org"`, `qop="auth"`)
		try(method, "alice", "P-Asserted-Identity: <"+id("alice")+">", 401)
		try(method, "alice", alice.proof(method, "alice", "wrong"), 403)
		try(method, "carol", alice.proof(method, "alice", "secret"), 403)
		try(method, "dave", alice.proof(method, "dave", ""), 403)
		try(method, "nobody", alice.proof(method, "nobody", ""), 403)
	}
	proof := alice.proof("REGISTER", "alice@example.org", "secret")
	try("REGISTER", "alice", proof, 200)
	try("REGISTER", "alice", proof, 401).Has("stale=true")
	l.clock.Advance(6 * time.Minute)
	try("INVITE", "alice", alice.proof("INVITE", "alice", "secret"), 401).Has("stale=true")
	bob.Quiet()
}

func TestRegistrationsEnd(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	register := func(headers string, status int) rig.Message {
		t.Helper()
		_, request := bob.request("REGISTER", id("bob"), headers, "")
		return bob.Response(request, status)
	}
	unreachable := func() {
		t.Helper()
		alice.Response(alice.invite(id("bob"), "", alice.SDP(pcmu, "")), 480).Has("not registered")
	}
	register("Expires: soon", 400).Has("soon is not a number")
	register("Expires: 99999999999", 200).Has("expires=3600")
	register("Expires: 0", 200).Has("!Contact")
	unreachable()
	register("Contact: "+bob.Contact+";expires=60", 200).Has("expires=60")
	l.clock.Advance(time.Minute)
	unreachable()
	register("", 200)
	register("Contact: *\nExpires: 0", 200)
	unreachable()
}

func TestBadInputLeavesACallAlone(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	bob := others[0]
	good := "OPTIONS " + psi + " SIP/2.0\r\nVia: SIP/2.0/UDP " + bob.SIP.Addr.String() + ";branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:c@d>\r\n" +
		"Call-ID: x\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
	for _, tc := range [][3]string{
		{"Call-ID: x\r\n", "", "no Call-ID"},
		{"From: <sip:a@b>;tag=1\r\n", "", "From header"},
		{"<sip:c@d>", "<sip:c@d", "To header"},
		{"1 OPTIONS", "one OPTIONS", "CSeq"},
		{"1 OPTIONS", "1 INVITE", "CSeq header names INVITE"},
		{"Length: 0", "Length: 50", "Content-Length"},
		{"Call-ID: x", "Call-ID: x\r\nno colon here", "header line"},
		{"SIP/2.0\r\n", "SIP/7.0\r\n", "SIP/7.0"},
	} {
		bob.SIP.Send([]byte(strings.Replace(good, tc[0], tc[1], 1)))
		bob.Expect("SIP/2.0 400").Has(tc[2])
	}
	bob.SIP.Send([]byte("\x00\x01\x02 not SIP at all"))
	bob.call.Do("INVITE", "", "v=0\nnonsense", 400)
	bob.call.Do("INVITE", "", bob.SDP("8", listener), 488).Has("the call needs PCMU")
	for _, broken := range []string{"84", "84cc0009 00000001 4d435054", "84cc0003 00000001 4d435054 06ff0000", "84cc0002 00000001 58585858", "44cc0002 00000001 4d435054"} {
		alice.Floor.Hex(broken)
		alice.Audio.Hex(broken)
	}
	alice.Floor.Hex(rig.Request)
	alice.Floor.Floor("Granted")
	alice.Audio.Speak(0, "still here")
	bob.Audio.Hear(0, "still here")
	bob.Floor.Quiet()
}

func TestGroupCallInvitesInParallelAndAnswersOnTheFirst(t *testing.T) {
	l := start(t)
	alice, bob, carol, dave := l.phone("alice"), l.phone("bob"), l.phone("carol"), l.phone("dave")
	invite := alice.callFire(allParams)
	toBob, toCarol, toDave := bob.invited(), carol.invited(), dave.invited()
	dave.Reply(toDave, 486, "", "")
	dave.Expect("ACK")
	bob.Reply(toBob, 180, "", "")
	bob.sync()
	alice.Quiet()

	carol.accept(toCarol, pcmu, listener)
	alice.answered(invite).Has("mc_granted", "isfocus")
	carol.Floor.Floor("Taken")
	bob.accept(toBob, pcmu, listener)
	bob.Floor.Floor("Taken talker=" + id("alice"))

	alice.hangUp()
	bob.Floor.Floor("Idle")
	bob.Quiet()
	bob.hangUp()
	carol.released()
	l.wantFreed(alice, bob, carol, dave)
}

func TestTheCallerLearnsWhyNobodyAccepted(t *testing.T) {
	for _, tc := range [][3]int{{486, 486, 486}, {488, 488, 488}, {486, 603, 480}, {401, 503, 480}} {
		l := start(t)
		alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
		invite := alice.callFire(allParams)
		bob.Reply(bob.invited(), tc[0], "", "")
		carol.Reply(carol.invited(), tc[1], "", "")
		alice.Response(invite, tc[2])
		l.wantFreed(bob, carol)
	}
}

func TestJoiningIsNeverARequest(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob", "carol")
	bob := others[0]
	identity := bob.call.URI
	alice.Floor.Hex(rig.Release)
	bob.Floor.Floor("Idle")
	for _, rejoin := range []bool{false, true} {
		bob.hangUp()
		if rejoin {
			bob.answered(bob.invite(identity, "", bob.SDP(pcmu, allParams))).Has("!mc_granted", "!mc_implicit_request", "!Warning", identity)
		} else {
			bob.answered(bob.callFire(allParams)).Has("!mc_granted", "!mc_implicit_request", `"123 MCPTT session already exists"`, identity)
		}
		bob.Floor.Floor("Idle")
		bob.Floor.Quiet()
	}
	erin := l.phone("erin")
	erin.Response(erin.invite(identity, "", erin.SDP(pcmu, "")), 403).Has(`"116 `)
}

func TestChat(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	alice.answered(alice.invite(psi, "", groupBody("chat", ops, alice.SDP(pcmu, allParams), ""))).Has("!mc_granted", "!mc_implicit_request")
	alice.Floor.Floor("Idle")
	alice.Floor.Hex(rig.Request)
	alice.Floor.Floor("Deny cause=3")
	l.clock.Advance(2 * time.Minute) // T4 does not end a chat
	alice.Quiet()
	bob.Quiet()
	alice.Floor.Drain()

	bob.joinOps().Floor.Hex(rig.Request)
	bob.Floor.Floor("Granted")
	alice.Floor.Floor("Taken talker=" + id("bob"))
	bob.hangUp()
	alice.Floor.Floor("Idle")
	alice.hangUp()
	l.wantFreed(alice, bob)
}

func TestBroadcast(t *testing.T) {
	l := start(t)
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	invite := alice.invite(psi, "", groupBody("prearranged", fire, alice.SDP(pcmu, allParams), "<broadcast-ind>true</broadcast-ind>"))
	for _, p := range []*phone{bob, carol} {
		p.accept(p.invited().Has("<broadcast-ind>true<"), pcmu, listener)
		p.Floor.Floor("Taken may_request=false indicator=0x4000")
	}
	alice.answered(invite)
	bob.Floor.Hex(rig.RequestAt9)
	bob.Floor.Floor("Deny cause=5")
	alice.Floor.Hex(rig.Release)
	alice.Floor.Floor("Idle")
	alice.hangUp()
	bob.released()
	carol.released()
	l.wantFreed(alice, bob, carol)
}

func TestAliasAndPrivacy(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Users[0].Alias, cfg.Users[1].Alias = "sip:a@x", "sip:pump@example.org" })
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.invite(psi, "Privacy: id", privateBody(alice.SDP(pcmu, allParams), id("bob")))
	bob.accept(bob.invited().Has("!alice", `<mcptt-called-party-id type="Normal"><mcpttURI>`+id("bob")), pcmu, listener)
	alice.answered(invite).Has("mc_priority=3")
	if taken := bob.Floor.Floor("Taken"); taken.Talker+taken.Alias != "" {
		t.Errorf("a private talker is named: %v", taken)
	}
	alice.Floor.Hex(rig.Release)
	alice.Floor.Floor("Idle")
	bob.Floor.Hex(rig.Request)
	alice.Floor.Floor("Taken talker=sip:bob@example.org alias=sip:pump@example.org")
}

func TestACalleesMessagesMayOvertakeIts200(t *testing.T) {
	l := startCounted(t)
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	invite := alice.callFire(allParams)
	early := func(p *phone, messages ...string) {
		t.Helper()
		toCallee := p.invited()
		stranger := rig.Listen(t, "127.0.0.9")
		stranger.Peer = p.Floor.Peer
		for _, m := range messages {
			p.Floor.Hex(m)
			stranger.Hex(rig.RequestAt9)
		}
		l.await(session.Floor, 2*len(messages))
		p.accept(toCallee, pcmu, listener)
		stranger.Quiet()
	}

	early(bob, rig.Request, rig.Release, rig.Request) // before the machine exists
	alice.answered(invite)
	for _, want := range []string{"Taken", "QueuePositionInfo position=1", "Taken", "QueuePositionInfo position=1"} {
		bob.Floor.Floor(want)
	}

	flood := make([]string, 40) // into the running call, and more than the buffer holds
	for i := range flood {
		flood[i] = rig.PositionRequest
	}
	early(carol, append(flood, rig.Request)...)
	carol.Floor.Floor("Taken")
	for range 31 {
		carol.Floor.Floor("QueuePositionInfo position=254")
	}
	carol.Floor.Floor("QueuePositionInfo position=2")
	alice.Floor.Quiet()
}

func TestFloorTimersRunOverTheWire(t *testing.T) {
	l := startCounted(t)
	alice, others := l.fireCall("bob")
	bob := others[0]
	talk := func(seconds int) {
		for i := range seconds {
			alice.Audio.Speak(0, strconv.Itoa(i))
			bob.Audio.Hear(0, strconv.Itoa(i))
			l.await(session.RTP, 1)
			l.clock.Advance(time.Second)
		}
	}
	bob.Floor.Hex(rig.Request)
	bob.Floor.Floor("QueuePositionInfo")
	talk(29)
	alice.Floor.Quiet()
	talk(1)
	alice.Floor.Floor("Revoke cause=2 phrase=retry-after=5") // T2
	talk(2)
	alice.Floor.Floor("Revoke cause=2") // T8
	alice.Floor.Floor("Revoke cause=2")
	talk(1)
	bob.Floor.Floor("Granted") // T3
	alice.Floor.Floor("Taken")
	alice.Floor.Hex(rig.Request)
	alice.Floor.Floor("Deny cause=4")

	l.clock.Advance(4 * time.Second)
	for _, want := range []string{"Granted", "Granted", "Idle"} { // T20, T1
		bob.Floor.Floor(want)
	}
	l.clock.Advance(29 * time.Second)
	for range 9 { // T7
		bob.Floor.Floor("Idle")
	}
	bob.Floor.Quiet()
	bob.Quiet()
	l.clock.Advance(time.Second) // T4
	alice.released()
	bob.released()
	l.wantFreed(alice, bob)
}
